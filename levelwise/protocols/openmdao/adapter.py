"""Runs an OpenMDAO model, and takes its derivatives."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.core.total_jac import _TotalJacInfo

from levelwise.model.description import residual_name
from levelwise.protocols.function import Discipline, Values, Warned, WholeModel, same_point
from levelwise.protocols.openmdao import solvers
from levelwise.protocols.openmdao.convergence import Convergence
from levelwise.protocols.selection import Quantities, Selection


def from_openmdao(model: Any, name: str, selection: Selection) -> Discipline:
    problem = model if isinstance(model, om.Problem) else _problem_of(model)
    if problem._metadata["setup_status"] < _SetupStatus.POST_SETUP:
        problem.setup()
    unsolved = isinstance(model, om.ImplicitComponent) and not solvers.solves_itself(model)
    if not unsolved:
        solvers.refuse_unsolved_states(problem.model)
        solvers.complete_linear_solvers(problem.model)
    problem.final_setup()
    solvers.refuse_unsolved_cycles(problem.model)
    runner = _Residuals(problem, model, selection) if unsolved else _Totals(problem, selection)
    if lacking := list(solvers.without_partials(problem.model)):
        warnings.warn(f"{lacking} declare no partials, so '{name}' is served without derivatives", stacklevel=1)
    return WholeModel(name, runner.inputs, runner.outputs, runner.evaluate, None if lacking else runner.jacobian)


def _problem_of(system: Any) -> Any:
    if isinstance(system, om.Group):
        return om.Problem(system, reports=False)
    problem = om.Problem(reports=False)
    problem.model.add_subsystem(type(system).__name__.lstrip("_"), system, promotes=["*"])
    return problem


def _variables(problem: Any) -> tuple[Quantities, Quantities]:
    """What a driver could set, with its present values as defaults, and what it could read. By promoted names."""
    model, inputs, outputs = problem.model, {}, {}
    promoted = [meta["prom_name"] for meta in model.get_io_metadata("input", ["size"]).values()]
    fed = {model.get_source(name): name for name in promoted}
    sources = model.get_io_metadata("output", ["size", "units", "tags"], return_rel_names=False)
    for source, meta in sources.items():
        if not meta["discrete"] and meta["size"]:
            name = fed[source] if source.startswith("_auto_ivc.") else meta["prom_name"]
            quantity = {"size": int(meta["size"]), "units": meta["units"]}
            if "openmdao:indep_var" in meta["tags"]:
                inputs[name] = quantity | {"default": np.ravel(problem.get_val(source))}
            else:
                outputs[name] = quantity
    return inputs, outputs


class _Totals:
    """Each run starts from the last good solution, as under OpenMDAO's own drivers."""

    def __init__(self, problem: Any, selection: Selection) -> None:
        self._problem = problem
        self.inputs, self.outputs = selection.apply(*_variables(problem))
        self._last: Values | None = None
        self._convergence = Convergence(problem.model)

    def evaluate(self, inputs: Values) -> Values:
        problem, self._last = self._problem, None
        _set(problem, inputs)
        warned = self._convergence.run(problem.run_model)
        self._last = inputs
        return Warned({name: np.array(problem.get_val(name)) for name in self.outputs}, *warned)

    def jacobian(self, inputs: Values, outputs: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        if not same_point(self._last, inputs):
            self.evaluate(inputs)
        # `compute_totals` would apply the indices and units of the model's own design variables and constraints.
        problem, of, wrt = self._problem, list(outputs or self.outputs), list(inputs)
        plan = _TotalJacInfo(problem, of, wrt, "dict", approx=problem.model._owns_approx_jac, driver=False)
        totals = plan.compute_totals()
        return {output: {name: block for name, block in by.items() if block.any()} for output, by in totals.items()}


class _Residuals:
    """An implicit component with no solver: its states are inputs, and its outputs are their residuals."""

    def __init__(self, problem: Any, component: Any, selection: Selection) -> None:
        self._problem, self._component = problem, component
        inputs, states = _variables(problem)
        self._states = {residual_name(name): name for name in states}
        inputs |= {name: states[name] | {"default": np.ravel(problem.get_val(name))} for name in states}
        residuals = {residual: {"size": states[name]["size"]} for residual, name in self._states.items()}
        self.inputs, self.outputs = selection.apply(inputs, residuals)

    def evaluate(self, inputs: Values) -> Values:
        _set(self._problem, inputs)
        self._problem.model.run_apply_nonlinear()
        residuals = self._component.get_nonlinear_vectors()[2]
        return {name: residuals[self._states[name]].copy() for name in self.outputs}

    def jacobian(self, inputs: Values, outputs: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """Column by column through products, which every kind of partial supports."""
        self.evaluate(inputs)
        model = self._problem.model
        model.run_linearize()
        _, seeds, products = model.get_linear_vectors()
        blocks = {
            output: {name: np.zeros((self.outputs[output]["size"], inputs[name].size)) for name in inputs}
            for output in outputs or self.outputs
        }
        for name, values in inputs.items():
            for column in range(values.size):
                for vector in model.get_linear_vectors():
                    vector.set_val(0.0)
                seeds[model.get_source(name)].flat[column] = 1.0
                model.run_apply_linear("fwd")
                for output in blocks:
                    blocks[output][name][:, column] = np.ravel(products[self._states[output]])
        return blocks


def _set(problem: Any, inputs: Values) -> None:
    for name, values in inputs.items():
        source = problem.model.get_source(name)
        problem.set_val(source, values.reshape(np.shape(problem.get_val(source))))
