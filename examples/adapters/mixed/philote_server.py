"""Sellar's objective as a Philote discipline:  python philote_server.py [PORT]"""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import philote_mdo.general as philote


class Performance(philote.ExplicitDiscipline):
    def setup(self):
        self.add_input("z", shape=(2,))
        for name in ("x", "y1", "y2"):
            self.add_input(name)
        self.add_output("f")

    def setup_partials(self):
        for name in ("z", "x", "y1", "y2"):
            self.declare_partials("f", name)

    def compute(self, inputs, outputs):
        outputs["f"] = inputs["x"] ** 2 + inputs["z"][1] + inputs["y1"] + np.exp(-inputs["y2"])

    def compute_partials(self, inputs, partials):
        partials["f", "z"] = np.array([0.0, 1.0])
        partials["f", "x"] = 2 * inputs["x"]
        partials["f", "y1"] = np.ones(1)
        partials["f", "y2"] = -np.exp(-inputs["y2"])


if __name__ == "__main__":
    server = grpc.server(ThreadPoolExecutor(4))
    philote.ExplicitServer(Performance()).attach_to_server(server)
    port = server.add_insecure_port(f"127.0.0.1:{sys.argv[1] if sys.argv[1:] else 8103}")
    server.start()
    print(f"Serving at grpc://127.0.0.1:{port}", flush=True)
    server.wait_for_termination()
