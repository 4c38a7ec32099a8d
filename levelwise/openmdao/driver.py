"""The OpenMDAO driver."""

import warnings
from contextlib import suppress
from typing import Any

from openmdao.core.driver import Driver

from levelwise.errors import JobError, suggestion
from levelwise.local import solve
from levelwise.model.job import options_of
from levelwise.model.options import OPTIONS_BY_METHOD, Options
from levelwise.model.result import Result
from levelwise.openmdao.analysis import ModelBug, ModelRuns
from levelwise.openmdao.colouring import lasting_sparsity
from levelwise.openmdao.translation import Translation

SUPPORTED = (
    "optimization",
    "inequality_constraints",
    "equality_constraints",
    "two_sided_constraints",
    "linear_constraints",
    "gradients",
    "simultaneous_derivatives",
)
# Scripts set these for the driver that they had. They mean nothing here, and must not stop the script.
OTHER_DRIVERS_OPTIONS = ("optimizer", "tol", "print_results", "singular_jac_behavior")


class LevelwiseDriver(Driver):
    """Optimizes the model's own design variables, objective and constraints. Takes a job's options, and `method`.

    After a run, `job_result` is levelwise's Result, in the driver's scaled units.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        for name in options:
            if name not in self.options:
                usable = [*options_of(options.get("method", "multilevel")), "method", "disp"]
                raise JobError(f"LevelwiseDriver has no option '{name}'; {suggestion(name, usable)}")
        self.options.update(options)
        Options.parse(self._job_options())
        for feature in self.supports:
            self.supports[feature] = feature in SUPPORTED
        self.supports._read_only = True
        self.opt_settings: dict[str, Any] = {}
        self.job_result: Result | None = None
        self._analysis: ModelRuns | None = None

    def _declare_options(self) -> None:
        self.options.declare("method", default="multilevel", values=list(OPTIONS_BY_METHOD))
        # None leaves an option unstated, which for a tolerance differs from stating its default.
        for name, field in Options.model_fields.items():
            self.options.declare(name, default=None, desc=field.description or "")
        self.options.declare("disp", default=True, desc="Print the result's message.")
        self.options.declare("maxiter", default=None, desc="Another name for max_iterations.")
        for name in OTHER_DRIVERS_OPTIONS:
            self.options.declare(name, default="warn" if name == "singular_jac_behavior" else None, desc="Ignored.")

    def _get_name(self) -> str:
        return "Levelwise"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        metadata: dict[str, Any] = super()._get_recorder_metadata(case_name)
        return metadata | {"success": 0} if self._analysis and self._analysis.has_failed else metadata

    def run(self) -> bool:
        """Whether it failed, as OpenMDAO asks."""
        self.result.reset()
        self.iter_count, self.job_result = 0, None
        self._total_jac = self._total_jac_linear = None
        self._check_for_invalid_desvar_values()
        if ignored := [*(name for name in ("optimizer", "tol") if self.options[name] is not None), *self.opt_settings]:
            warnings.warn(f"LevelwiseDriver ignores {ignored}, which are settings of other optimizers", stacklevel=1)
        self._analysis = ModelRuns(self)
        try:
            with lasting_sparsity(self._problem().model):
                self.job_result = result = self._optimize(self._analysis)
        except ModelBug as bug:
            raise bug.error from bug.error.__cause__
        finally:
            self._analysis = None
        if self.options["disp"]:
            print(*result.warnings, f"levelwise: {result.message}", sep="\n")
        return result.outcome != "converged"

    def _job_options(self) -> dict[str, Any]:
        stated = [("max_iterations", self.options["maxiter"])]
        stated += [(name, self.options[name]) for name in Options.model_fields]
        return {name: value for name, value in stated if value is not None}

    def _optimize(self, analysis: ModelRuns) -> Result:
        translation, options = Translation(self, analysis), self._job_options()
        job = translation.job() | {"method": self.options["method"], "options": options}
        result = solve(job, [translation.discipline()], threads=False)
        result.message = translation.reworded(result.message)
        result.warnings = [*analysis.warnings, *result.warnings]
        design = translation.design(result.variables)
        if result.outcome != "converged":
            with suppress(Exception):
                analysis.run(design)
        elif broken := translation.broken_rows(design, Options.parse(options).feasibility_tolerance):
            result.outcome, result.multipliers = "failed", None
            result.message = f"'{broken[0]}' is declared linear but is not, and is violated; remove its linear=True."
        return result
