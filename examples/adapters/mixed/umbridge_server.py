"""Sellar's second discipline as a UM-Bridge model:  python umbridge_server.py [PORT]"""

import math
import socket
import sys
from functools import partial

import umbridge
from aiohttp import web


class Sellar2(umbridge.Model):
    def get_input_sizes(self, config):
        return [2, 1]

    def get_output_sizes(self, config):
        return [1]

    def __call__(self, parameters, config):
        z, (y1,) = parameters
        return [[math.sqrt(y1) + z[0] + z[1]]]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        slopes = [[1.0, 1.0], [0.5 / math.sqrt(parameters[1][0])]]
        return [sens[0] * slope for slope in slopes[in_wrt]]

    def supports_evaluate(self):
        return True

    def supports_gradient(self):
        return True


def serve_on_loopback(models, port):
    """`serve_models` would listen on every interface, so it is handed a socket and no port."""
    listener = socket.create_server(("127.0.0.1", port))
    web.run_app = partial(web.run_app, sock=listener, print=None)
    print(f"Serving at http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
    umbridge.serve_models(models, port=None)


if __name__ == "__main__":
    serve_on_loopback([Sellar2("sellar2")], int(sys.argv[1]) if sys.argv[1:] else 8102)
