"""LevelwiseDriver, against answers in closed form and OpenMDAO's own driver."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA
from pytest import approx

from levelwise import JobError
from levelwise.openmdao import LevelwiseDriver

TARGET = np.array([1.0, 2.0, 3.0, 4.0])


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Bowl(om.ExplicitComponent):
    """The squared distance of x from TARGET, in metres. `trouble` is given each x first."""

    def __init__(self, trouble=lambda x: None, partials=True):
        super().__init__()
        self.trouble, self.has_partials, self.seen = trouble, partials, []

    def setup(self):
        self.add_input("x", np.zeros(4), units="m")
        self.add_output("f")
        self.add_output("squares", np.zeros(4), units="m**2")
        self.add_output("total", units="m")
        if self.has_partials:
            self.declare_partials("f", "x")
            self.declare_partials("squares", "x", rows=range(4), cols=range(4))
            self.declare_partials("total", "x", val=np.ones((1, 4)))

    def compute(self, inputs, outputs):
        self.seen.append(x := inputs["x"].copy())
        self.trouble(x)
        outputs["f"], outputs["squares"], outputs["total"] = ((x - TARGET) ** 2).sum(), x**2, x.sum() + 1

    def compute_partials(self, inputs, partials):
        if self.has_partials:
            partials["f", "x"], partials["squares", "x"] = 2 * (inputs["x"] - TARGET), 2 * inputs["x"]


def posed(bowl=None, objective="f", reports=False, **options):
    problem = om.Problem(driver=LevelwiseDriver(**options), reports=reports)
    problem.model.add_subsystem("bowl", bowl or Bowl(), promotes=["*"])
    if objective:
        problem.model.add_objective(objective)
    return problem, problem.model


def solved(problem, start=0.5):
    problem.setup()
    problem.set_val("x", start)
    assert problem.run_driver().success, problem.driver.job_result.message
    return problem.get_val("x")


def near(expected):
    return approx(expected, abs=1e-4)


def test_sellar_as_its_authors_pose_it_with_their_other_drivers_settings():
    problem = om.Problem(SellarMDA(), driver=LevelwiseDriver())
    problem.driver.options["optimizer"], problem.driver.options["maxiter"] = "SLSQP", 50
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_design_var("z", lower=0, upper=10)
    problem.model.add_objective("obj")
    problem.model.add_constraint("con1", upper=0)
    problem.model.add_constraint("con2", upper=0)
    problem.setup()
    with pytest.warns(UserWarning, match="ignores"), pytest.warns(UserWarning, match="given a DirectSolver"):
        result = problem.run_driver()
    assert result.success and problem.get_val("obj") == near(3.18339)
    calls = problem.driver.job_result.calls["model"]
    assert result.deriv_evals == calls["jacobians"] and result.model_evals <= calls["values"] + 1


def test_indices_aliases_units_and_scaling():
    problem, model = posed(check_derivatives=True)
    model.add_design_var("x", indices=[0, 1, -1], units="cm", lower=[150, -900, -900], upper=900, ref=70, ref0=-5)
    model.add_constraint("squares", indices=[1], units="cm**2", upper=1e4, ref=3e3, alias="second")
    model.add_constraint("squares", indices=[3], equals=9, adder=4, scaler=0.1, alias="last")
    assert solved(problem) == near([1.5, 1, 0.5, 3])
    assert not problem.driver.job_result.warnings


def test_a_negative_scaler_maximizes_and_leaves_limits_their_meaning():
    problem, model = posed(objective=None)
    model.add_design_var("x", lower=-1, upper=[1, 1, 1, 5], scaler=-2)
    model.add_objective("total", scaler=-1)
    model.add_constraint("squares", upper=4, scaler=-1)
    assert solved(problem) == near([1, 1, 1, 2])


def test_a_design_variable_as_objective_and_as_constraint():
    problem, model = posed(objective=None)
    model.add_design_var("x")
    model.add_objective("x", index=0, alias="first")
    model.add_constraint("x", indices=[1], lower=2.6)
    model.add_constraint("f", upper=1)
    assert solved(problem) == near([0.2, 2.6, 3, 4])


@pytest.mark.parametrize("method", ["multilevel", "structured"])
def test_a_linear_constraint_is_differentiated_once(method):
    problem, model = posed(method=method)
    model.add_design_var("x", ref=3)
    model.add_constraint("total", upper=700, units="cm", ref=50, linear=True)
    assert solved(problem) == near(TARGET - 1)
    assert problem.driver.result.deriv_evals == problem.driver.job_result.calls["model"]["jacobians"] + 1


def test_a_constraint_that_is_wrongly_called_linear_gives_no_success():
    problem, model = posed()
    model.add_design_var("x")
    model.add_constraint("squares", upper=4, linear=True)
    problem.setup()
    problem.set_val("x", 0.5)
    assert not problem.run_driver().success
    assert "'squares' is declared linear" in problem.driver.job_result.message


def test_a_conflict_names_the_linear_constraint():
    problem, model = posed()
    model.add_design_var("x", lower=0, upper=1)
    model.add_constraint("total", lower=9, linear=True)
    problem.setup()
    assert not problem.run_driver().success
    assert "total" in problem.driver.job_result.message


def test_colouring_is_used():
    problem, model = posed()
    model.add_design_var("x")
    model.add_constraint("squares", upper=4)
    problem.driver.declare_coloring(show_summary=False)
    assert solved(problem) == near([1, 2, 2, 2])
    assert problem.driver._total_jac.simul_coloring.total_solves() == 2


def test_without_partials_it_takes_differences():
    problem, model = posed(Bowl(partials=False))
    model.add_design_var("x")
    model.add_constraint("total", upper=7, linear=True)
    with pytest.warns(UserWarning, match="no partials"):
        assert solved(problem) == near(TARGET - 1)


def failing_once(error):
    runs = []

    def trouble(x):
        runs.append(x)
        if len(runs) == 3:
            raise error

    return Bowl(trouble)


def test_an_analysis_error_is_stepped_around_and_recorded_as_a_failure():
    problem, model = posed(bowl := failing_once(om.AnalysisError("diverged")), reports=True)
    model.add_design_var("x")
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.driver.recording_options["record_derivatives"] = True
    assert solved(problem) == near(TARGET)
    problem.cleanup()
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert [case.success for case in cases] == [k != 2 for k in range(len(bowl.seen))]
    assert cases[-1]["x"] == approx(problem.get_val("x"), abs=0)
    assert any(case.derivatives is not None for case in cases)


def test_any_other_error_is_raised():
    problem, model = posed(failing_once(KeyError("typo")))
    model.add_design_var("x")
    with pytest.raises(KeyError, match="typo"):
        solved(problem)


def test_a_run_that_is_cut_short_leaves_the_model_at_its_best_point_and_can_go_on():
    problem, model = posed(bowl := Bowl(), max_iterations=2)
    model.add_design_var("x")
    problem.setup()
    assert not problem.run_driver().success
    assert problem.get_val("f") == approx(min(((x - TARGET) ** 2).sum() for x in bowl.seen))
    problem.driver.options["max_iterations"] = None
    assert problem.run_driver().success and problem.get_val("x") == near(TARGET)


def test_components_before_and_after_the_optimization_run_once():
    problem, model = posed()
    problem.options["group_by_pre_opt_post"] = True
    after = model.add_subsystem("after", Bowl(), promotes_inputs=["x"])
    model.add_design_var("x")
    solved(problem)
    assert len(after.seen) == 1 and problem.get_val("after.f") == near(0)


@pytest.mark.parametrize(
    ("options", "words"), [({"max_iteration": 5}, "did you mean 'max_iterations'"), ({"max_calls": -1}, "max_calls")]
)
def test_a_wrong_option_is_named(options, words):
    with pytest.raises(JobError, match=words):
        LevelwiseDriver(**options)


class Coloured(om.ExplicitComponent):
    """At x = 0, the slopes of y are too faint for OpenMDAO's own search for the sparsity."""

    def __init__(self, method, power):
        super().__init__()
        self.method, self.power = method, power

    def setup(self):
        self.add_input("x", np.zeros(4))
        self.add_input("u", np.zeros(4))
        self.add_output("y", np.zeros(4))
        self.declare_coloring(method=self.method, show_summary=False)

    def compute(self, inputs, outputs):
        outputs["y"] = 1e5 + inputs["u"] + inputs["x"] ** self.power


@pytest.mark.parametrize(("method", "power"), [("cs", 6), ("fd", 2)])
def test_a_colouring_keeps_the_slopes_that_vanish_at_the_start(method, power):
    problem, model = posed()
    coloured = model.add_subsystem("coloured", Coloured(method, power), promotes=["*"])
    model.set_input_defaults("x", units="m", val=np.zeros(4))
    model.add_design_var("x")
    model.add_design_var("u", lower=0)
    model.add_constraint("y", upper=1e5 + 0.5**power)
    assert solved(problem, start=0) == approx(0.5, abs=1e-4)
    assert not problem.driver.job_result.warnings
    assert coloured._coloring_info.coloring.total_solves() == 2


class Weights(om.ExplicitComponent):
    """`noise` is relative, and differs from run to run."""

    def __init__(self, noise):
        super().__init__()
        self.noise, self.random = noise, np.random.default_rng(0)

    def setup(self):
        self.add_input("battery")
        self.add_input("span")
        self.add_output("mass", 600.0)
        self.declare_partials("mass", "battery", val=1.0)
        self.declare_partials("mass", "span")

    def compute(self, inputs, outputs):
        error = self.noise * self.random.uniform(-1, 1)
        outputs["mass"] = (400 + inputs["battery"] + 8 * inputs["span"] ** 2) * (1 + error)

    def compute_partials(self, inputs, partials):
        partials["mass", "span"] = 16 * inputs["span"]


def sized(solver, gain=0.5, noise=0.0):
    """The least mass is 616 / (1 - gain), at a span of 3."""
    problem = om.Problem(driver=LevelwiseDriver(disp=False), reports=False)
    loop = problem.model.add_subsystem("loop", om.Group(), promotes=["*"])
    loop.add_subsystem("energy", om.ExecComp(f"battery = {gain} * mass + 432 / span"), promotes=["*"])
    loop.add_subsystem("weights", Weights(noise), promotes=["*"])
    if solver:
        loop.nonlinear_solver = solver(iprint=-1)
    problem.model.set_input_defaults("span", 6.0)
    problem.model.add_design_var("span", lower=1.5, upper=9)
    problem.model.add_objective("mass", ref=1000)
    problem.setup()
    with pytest.warns(UserWarning, match="given a DirectSolver"):
        problem.run_driver()
    return problem.driver.job_result, problem.get_val("mass")[0]


@pytest.mark.parametrize(("solver", "gain"), [(om.NonlinearBlockGS, 0.25), (om.NonlinearBlockJac, 0.8)])
def test_a_solver_as_it_comes_is_enough(solver, gain):
    result, mass = sized(solver, gain)
    assert (result.outcome, result.warnings, mass) == ("converged", [], approx(616 / (1 - gain), rel=1e-8))


def test_a_loop_that_cannot_meet_its_tolerance_has_a_precision():
    result, mass = sized(om.NonlinearBlockGS, noise=1e-4)
    assert (result.outcome, mass) == ("converged", approx(1232, rel=1e-3))
    assert "NonlinearBlockGS of 'loop' does not reach its tolerance" in result.warnings[0]


@pytest.mark.parametrize("loop", [{"gain": 1.2}, {"noise": 0.3}])
def test_a_loop_that_does_not_converge_has_failed(loop):
    result, _ = sized(om.NonlinearBlockGS, **loop)
    assert result.outcome == "failed" and "NonlinearBlockGS of 'loop' did not converge" in result.message


def test_a_cycle_with_no_solver_is_named_and_converged():
    result, mass = sized(None)
    assert (result.outcome, mass) == ("converged", approx(1232, rel=1e-8))
    assert result.warnings[0].startswith("['energy', 'weights'] form a cycle that has no solver, so 'loop'")


def test_an_autoscaler_overrules_a_negative_scaler():
    autoscalers = pytest.importorskip("openmdao.drivers.autoscalers.bounds_autoscaler")
    problem, _ = posed()
    problem.driver.autoscaler = autoscalers.BoundsAutoscaler()
    problem.model.add_design_var("x", lower=1.5, upper=3.5, scaler=-2)
    problem.model.add_constraint("total", upper=10.5, scaler=-1)
    problem.setup()
    problem.set_val("x", 2.0)
    assert problem.run_driver().success
    assert problem.get_val("x") == approx([1.5, 1.75, 2.75, 3.5], abs=1e-5)
