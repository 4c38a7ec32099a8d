import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA

from levelwise.errors import JobError
from levelwise.protocols.function import FunctionService
from levelwise.protocols.openmdao.adapter import from_openmdao
from levelwise.protocols.selection import Selection
from levelwise.protocols.slope_checks import jacobian_entries
from tests.support.remote import ask


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def served(model, **selection):
    return FunctionService(from_openmdao(model, "model", Selection(**selection)))


def wrong_derivatives(service):
    assert service.description.jacobian
    return jacobian_entries(
        service, {name: np.array(entry.default) for name, entry in service.description.inputs.items()}
    )


def test_a_component_keeps_its_units_defaults_and_shapes():
    plate = om.ExecComp(
        "m = 2 * t**2", t={"val": [[1.0, 2], [3, 4]], "units": "ft"}, m={"shape": (2, 2), "units": "lbm"}
    )
    service = served(plate)
    assert service.description.inputs["t"].model_dump(exclude_none=True) == {
        "size": 4,
        "units": "ft",
        "default": [1, 2, 3, 4],
    }
    assert service.description.outputs["m"].units == "lbm"
    assert ask(service, {"t": [0, 1, 2, 3]}).outputs["m"].tolist() == [0, 2, 8, 18]
    ask(service, {"t": [9, 9, 9, 9]})
    earlier = ask(service, {"t": [0, 1, 2, 3]}, values=False, jacobian=True)
    assert earlier.jacobian["m"]["t"] == pytest.approx(np.diag([0, 4, 8, 12]))


def test_a_cycle_without_a_linear_solver_still_gets_true_derivatives():
    service = served(SellarMDA())
    assert set(service.description.inputs) == {"x", "z"}
    assert not wrong_derivatives(service)


def test_so_does_a_problem_that_has_already_run():
    problem = om.Problem(SellarMDA(), reports=False)
    problem.setup()
    problem.set_val("x", 3.0)
    problem.run_model()
    problem.compute_totals("obj", "x")
    service = served(problem)
    assert service.description.inputs["x"].default == [3]
    assert not wrong_derivatives(service)


def test_an_unconverged_solver_is_a_failure_that_does_not_spoil_the_next_call():
    service = served(SellarMDA(), outputs=["y1"])
    assert "did not converge" in ask(service, {"x": np.nan, "z": [5, 2]}).failure
    assert ask(service, {"x": 1, "z": [5, 2]}).outputs["y1"] == pytest.approx(25.588302)


def test_a_problems_own_optimization_settings_do_not_reach_the_derivatives():
    problem = om.Problem(reports=False)
    source = problem.model.add_subsystem("given", om.IndepVarComp())
    source.add_output("x", np.ones(3), units="m")
    problem.model.add_subsystem(
        "c", om.ExecComp("y = k * x**2", x={"shape": 3, "units": "cm"}, y={"shape": 3, "units": "N"})
    )
    problem.model.connect("given.x", "c.x")
    problem.model.add_design_var("given.x", indices=[0], units="ft", ref=7)
    problem.model.add_constraint("c.y", upper=1, indices=[1], units="lbf", ref=9)
    problem.setup()
    problem.set_val("c.k", 3.0)
    problem.run_model()
    problem.compute_totals()
    service = served(problem)
    assert service.description.inputs["c.k"].default == [3]
    assert not wrong_derivatives(service)
    assert list(problem.model.get_design_vars()) == ["given.x"]


class Root(om.ImplicitComponent):
    def setup(self):
        self.add_input("a", 4.0)
        self.add_output("u", np.array([1.0, 3.0]), ref=10, res_ref=5)
        self.declare_partials("u", "*")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["u"] = outputs["u"] ** 2 - inputs["a"]

    def linearize(self, inputs, outputs, partials):
        partials["u", "u"], partials["u", "a"] = np.diag(2 * outputs["u"]), -np.ones(2)


class SolvedRoot(Root):
    def solve_nonlinear(self, inputs, outputs):
        outputs["u"] = np.sqrt(inputs["a"])


def test_an_implicit_component_gives_residuals_unless_it_solves_itself():
    residuals, solved = served(Root()), served(SolvedRoot())
    assert ask(residuals, {"a": 4, "u": [2, 3]}).outputs["u_residual"] == pytest.approx([0, 5])
    assert ask(solved, {"a": 9}).outputs["u"] == pytest.approx([3, 3])
    assert not wrong_derivatives(residuals)
    assert not wrong_derivatives(solved)


def test_a_groups_newton_solver_solves_its_implicit_component():
    group = om.Group()
    group.add_subsystem("root", Root(), promotes=["*"])
    group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=30)
    assert ask(served(group), {"a": 9}).outputs["u"] == pytest.approx([3, 3])


class NoPartials(om.ExplicitComponent):
    def setup(self):
        self.add_input("x")
        self.add_discrete_input("blades", 3)
        self.add_output("y")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["y"] = discrete_inputs["blades"] * inputs["x"]


def test_missing_partials_are_not_served_as_zeros():
    with pytest.warns(UserWarning, match="no partials"):
        service = served(NoPartials())
    assert not service.description.jacobian
    assert ask(service, {"x": 2}).outputs["y"] == 6
    approximated = om.Group()
    approximated.add_subsystem("part", NoPartials())
    approximated.approx_totals()
    assert not wrong_derivatives(served(approximated))


def test_a_model_that_nothing_converges_is_refused():
    cycle, unsolved, swept = om.Group(), om.Group(), om.Group()
    cycle.add_subsystem("one", om.ExecComp("a = b / 2 + x"), promotes=["*"])
    cycle.add_subsystem("two", om.ExecComp("b = a / 2"), promotes=["*"])
    unsolved.add_subsystem("root", Root())
    swept.add_subsystem("root", Root())
    swept.nonlinear_solver = om.NonlinearBlockGS()
    rootless = "nothing solves the implicit component 'root'"
    for model, words in ((cycle, "feed each other"), (unsolved, rootless), (swept, rootless)):
        with pytest.raises(JobError, match=words):
            served(model)
    with pytest.raises(JobError, match=r"no output 'objective'.*'obj'"):
        served(SellarMDA(), outputs=["objective"])


def nested(inner_iterations, **bounds):
    """A root of u² = a under a Newton solver, under a Gauss-Seidel solver that sees only changes."""

    class Bounded(Root):
        def setup(self):
            self.add_input("a", 4.0)
            self.add_output("u", np.array([1.0, 3.0]), **bounds)
            self.declare_partials("u", "*")

    outer = om.Group()
    inner = outer.add_subsystem("inner", om.Group(), promotes=["*"])
    inner.add_subsystem("root", Bounded(), promotes=["*"])
    inner.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=inner_iterations, iprint=-1)
    inner.linear_solver = om.DirectSolver()
    outer.nonlinear_solver = om.NonlinearBlockGS(maxiter=30, iprint=-1)
    return served(outer)


def test_a_nested_solver_that_is_stuck_is_a_failure():
    service = nested(10, upper=3.0)
    assert "NewtonSolver of 'inner' did not converge" in ask(service, {"a": 16}).failure
    assert ask(service, {"a": 4}).outputs["u"] == pytest.approx([2, 2])


def test_a_solver_that_runs_out_of_iterations_is_run_again():
    loop = om.Group()
    loop.add_subsystem("one", om.ExecComp("a = 0.9 * b + x"), promotes=["*"])
    loop.add_subsystem("two", om.ExecComp("b = a"), promotes=["*"])
    loop.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
    reply = ask(served(loop), {"x": 3})
    assert (reply.outputs["a"], reply.warnings) == (pytest.approx(30, rel=1e-9), ())


def test_a_nested_solver_may_stop_early_if_the_outer_one_finishes_its_work():
    assert ask(nested(1), {"a": 16}).outputs["u"] == pytest.approx([4, 4])
