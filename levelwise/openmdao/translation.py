"""The job and the discipline that stand for an OpenMDAO problem."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from levelwise.errors import JobError
from levelwise.numerics.arrays import Array, dense, excess, largest
from levelwise.openmdao import scaled
from levelwise.openmdao.analysis import ModelRuns, Slopes
from levelwise.protocols.function import Discipline, Values

MODEL = "model"


class Translation:
    def __init__(self, driver: Any, analysis: ModelRuns) -> None:
        if not driver._designvars:
            raise JobError("the model has no design variable; add one with add_design_var")
        if len(driver._objs) > 1:
            raise JobError(f"the model has several objectives, {list(driver._objs)}; keep one, or add their sum")
        self._driver, self._analysis = driver, analysis
        start = driver.get_design_var_values()
        self._bounds = {name: scaled.limits(driver, "design_var", name, np.size(x)) for name, x in start.items()}
        self._start = {name: np.clip(np.ravel(x), *self._bounds[name]) for name, x in start.items()}
        present = driver.get_objective_values() | driver.get_constraint_values()
        self._sizes = {name: np.size(values) for name, values in present.items()}
        self._limits = {name: scaled.limits(driver, "constraint", name, self._sizes[name]) for name in driver._cons}
        self._rows: dict[str, dict[str, Any]] = {}
        """The job's linear rows, by the entry that each stands for."""
        self._as_rows: list[str] = []
        self._linear_slopes: Slopes | None = None
        if analysis.has_derivatives and analysis.linear:
            # If the start fails, they are outputs like any other.
            with suppress(Exception):
                self._rows, self._as_rows = self._linear_rows(), analysis.linear
        # An output with an input's name would be a coupling.
        self._outputs = {
            name: f"{name} (response)" if name in start else name for name in present if name not in self._as_rows
        }

    def job(self) -> dict[str, Any]:
        variables = {
            name: {"start": self._start[name], "lower": lower, "upper": upper}
            for name, (lower, upper) in self._bounds.items()
        }
        constraints = {
            self._outputs[name]: {"lower": lower, "upper": upper}
            for name, (lower, upper) in self._limits.items()
            if name in self._outputs
        }
        return {
            "disciplines": [MODEL],
            "variables": variables,
            "objective": next(({"minimize": self._outputs[name]} for name in self._driver._objs), None),
            "constraints": constraints,
            "linear": list(self._rows.values()),
        }

    def discipline(self) -> Discipline:
        inputs = {name: len(values) for name, values in self._start.items()}
        precisions = {}
        # If the start fails, the job says so.
        with suppress(Exception):
            precisions = self._analysis.precisions(self._start)
        outputs = {
            output: {"size": self._sizes[name], "precision": precisions.get(name)}
            for name, output in self._outputs.items()
        }
        jacobian = self._jacobian if self._analysis.has_derivatives else None
        return Discipline(MODEL, inputs, outputs, self._evaluate, jacobian)

    def design(self, variables: dict[str, list[float]]) -> Values:
        """Of a result; the start, if it has none."""
        return {name: np.array(variables.get(name, start)) for name, start in self._start.items()}

    def reworded(self, message: str) -> str:
        """With the model's names for the linear rows."""
        labels = list(self._rows)
        return re.sub(r"\blinear\[(\d+)\]", lambda found: labels[int(found[1])], message)

    def broken_rows(self, design: Values, tolerance: float) -> list[str]:
        """The constraints that were taken for linear, and that the model itself finds violated."""
        values = self._analysis.responses(design)
        return [
            name
            for name in self._as_rows
            if largest(excess(values[name], *self._limits[name])) > 2 * tolerance + 1e-12 * largest(values[name])
        ]

    def _evaluate(self, design: Values) -> Values:
        values = self._analysis.responses(design)
        return {output: values[name] for name, output in self._outputs.items()}

    def _jacobian(self, design: Values) -> Slopes:
        slopes = self._analysis.nonlinear_slopes(design)
        if self._analysis.linear and not self._as_rows:
            self._linear_slopes = self._linear_slopes or self._analysis.linear_slopes(design)
            slopes |= self._linear_slopes
        return {output: slopes[name] for name, output in self._outputs.items()}

    def _linear_rows(self) -> dict[str, dict[str, Any]]:
        rows, values, anything = {}, self._analysis.responses(self._start), next(iter(self._start))
        for name, by_variable in self._analysis.linear_slopes(self._start).items():
            blocks: dict[str, Array] = {variable: dense(block) for variable, block in by_variable.items()}
            offset = values[name] - sum(block @ self._start[variable] for variable, block in blocks.items())
            if not all(np.isfinite(numbers).all() for numbers in (offset, *blocks.values())):
                raise FloatingPointError(name)
            for k, (lower, upper) in enumerate(zip(*(side - offset for side in self._limits[name]), strict=True)):
                terms = {variable: block[k] for variable, block in blocks.items() if block[k].any()}
                label = f"{name}[{k}]" if len(offset) > 1 else name
                rows[label] = {"terms": terms or {anything: 0}, "lower": lower, "upper": upper}
        return rows
