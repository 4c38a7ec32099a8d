"""Ipopt as an OpenMDAO driver, with the settings that it has on CUTEst."""

from functools import lru_cache
from types import SimpleNamespace

import numpy as np
import openmdao.api as om

from benchmarks.cutest.peers import ipopt
from levelwise.numerics.arrays import Array, dense
from levelwise.openmdao import LevelwiseDriver, scaled
from levelwise.openmdao.analysis import ModelRuns


class IpoptDriver(LevelwiseDriver):
    """Runs the model as LevelwiseDriver does, and differentiates linear constraints once."""

    def run(self) -> bool:
        self.result.reset()
        analysis, start = ModelRuns(self), self.get_design_var_values()
        sizes = {name: np.size(values) for name, values in analysis.responses(start).items()}
        linear = analysis.linear_slopes(start) if analysis.linear else {}
        responses = [*self._cons, *self._objs]

        def design(x: bytes) -> dict[str, Array]:
            ends = np.cumsum([values.size for values in start.values()])
            return dict(zip(start, np.split(np.frombuffer(x), ends[:-1]), strict=True))

        @lru_cache(8)
        def values(x: bytes) -> Array:
            try:
                found = analysis.responses(design(x))
            except (om.AnalysisError, ValueError):
                return np.full(sum(sizes.values()), np.nan)
            return np.concatenate([np.ravel(found[name]) for name in responses])

        @lru_cache(8)
        def slopes(x: bytes) -> Array:
            blocks = analysis.nonlinear_slopes(design(x)) | linear
            zero = {(of, name): np.zeros((sizes[of], at.size)) for of in responses for name, at in start.items()}
            return np.block([[dense(blocks[of].get(name, zero[of, name])) for name in start] for of in responses])

        lower, upper = np.hstack([scaled.limits(self, "design_var", name, at.size) for name, at in start.items()])
        row_lower, row_upper = np.hstack([scaled.limits(self, "constraint", name, sizes[name]) for name in self._cons])
        flat = np.concatenate(list(start.values()))
        answer = ipopt(
            SimpleNamespace(
                program=SimpleNamespace(start=flat, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper),
                objective=lambda x: float(values(x.tobytes())[-1]),
                constraints=lambda x: values(x.tobytes())[:-1],
                gradient=lambda x: slopes(x.tobytes())[-1],
                constraint_jacobian=lambda x: slopes(x.tobytes())[:-1],
            )
        )
        analysis.run(design(answer.x.tobytes()))
        return not answer.claimed
