"""Linear UM-Bridge models with each kind of derivative, served on loopback."""

import numpy as np
import umbridge

from examples.adapters.mixed.umbridge_server import serve_on_loopback

MATRIX = np.arange(16.0).reshape(4, 4) ** 2
# Inputs of sizes 3, 0 and 1; outputs of sizes 2 and 2.
COLUMNS, ROWS = [slice(0, 3), slice(0, 0), slice(3, 4)], [slice(0, 2), slice(2, 4)]


class Linear(umbridge.Model):
    """Its name says which derivatives it supports. With both, it refuses the dearer."""

    def get_input_sizes(self, config):
        return [3, 0, 1]

    def get_output_sizes(self, config):
        return [2, 2]

    def __call__(self, parameters, config):
        x = np.concatenate(parameters)
        if x[0] == -1:
            raise RuntimeError("diverged")
        y = MATRIX @ x * (np.nan if x[0] == -2 else config.get("gain", 1))
        return [y[rows].tolist() for rows in ROWS]

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        assert self.name == "rows" or in_wrt == 0
        return (sens @ MATRIX[ROWS[out_wrt], COLUMNS[in_wrt]]).tolist()

    def apply_jacobian(self, out_wrt, in_wrt, parameters, vec, config):
        assert self.name == "columns" or in_wrt == 2
        return (MATRIX[ROWS[out_wrt], COLUMNS[in_wrt]] @ vec).tolist()

    def supports_evaluate(self):
        return True

    def supports_gradient(self):
        return self.name in ("rows", "both")

    def supports_apply_jacobian(self):
        return self.name in ("columns", "both")


if __name__ == "__main__":
    serve_on_loopback([Linear(name) for name in ("rows", "columns", "both", "plain")], 0)
