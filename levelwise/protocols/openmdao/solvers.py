"""OpenMDAO gives wrong numbers in silence where a solver or a partial is missing. These checks find such places."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import networkx
import openmdao.api as om
from openmdao.core.constants import _SetupStatus

from levelwise.errors import JobError

# These only run each child in turn, and report success with an implicit component's states untouched.
_BLIND_TO_STATES = (om.NonlinearBlockGS, om.NonlinearBlockJac)


def solves_itself(component: Any) -> bool:
    return _overrides(component, "solve_nonlinear") or iterates(component)


def refuse_unsolved_states(system: Any, above: Sequence[Any] = ()) -> None:
    """After `setup`. `above` holds the nonlinear solvers of the groups around the system."""
    implicit = isinstance(system, om.ImplicitComponent)
    if implicit and not solves_itself(system) and all(isinstance(solver, _BLIND_TO_STATES) for solver in above):
        raise JobError(
            f"nothing solves the implicit component '{system.pathname}'; give it or its group a NewtonSolver"
        )
    for child in system.system_iter(recurse=False):
        refuse_unsolved_states(child, [*above, system.nonlinear_solver] if iterates(system) else above)


def complete_linear_solvers(system: Any) -> list[str]:
    """After `setup`. Gives a linear solver to each system that is solved without one, and returns their paths."""
    if system._owns_approx_jac or not isinstance(system.linear_solver, om.LinearRunOnce | None):
        return []
    implicit = isinstance(system, om.ImplicitComponent)
    if solves_itself(system) and not _overrides(system, "solve_linear") if implicit else iterates(system):
        _add_direct_solver(system)
        return [system.pathname]
    return [path for child in system.system_iter(recurse=False) for path in complete_linear_solvers(child)]


def _add_direct_solver(system: Any) -> None:
    has_run = system._problem_meta["setup_status"] >= _SetupStatus.POST_FINAL_SETUP
    matrix_free = any(getattr(part, "matrix_free", False) for part in system.system_iter(include_self=True))
    system.linear_solver = om.DirectSolver(assemble_jac=not (matrix_free or has_run))
    if has_run:
        # `final_setup` will not come to it again, and a new `setup` would lose the values that the user has set.
        system.linear_solver._setup_solvers(system, 0)


def refuse_unsolved_cycles(group: Any) -> None:
    """After `final_setup`."""
    for _, cycle in _unsolved_cycles(group):
        raise JobError(
            f"{cycle} feed each other, and nothing converges them; "
            "give their group a nonlinear_solver, or serve each one as a discipline"
        )


def complete_nonlinear_solvers(model: Any, wanted: Collection[str]) -> list[str]:
    """After `final_setup`. Gives a solver to each cycle with one of the `wanted` components, and returns warnings."""
    said = []
    for group, cycle in _unsolved_cycles(model):
        inside = tuple(f"{group.pathname}.{name}.".lstrip(".") for name in cycle)
        if not iterates(group) and any(f"{path}.".startswith(inside) for path in wanted):
            group.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
            group.nonlinear_solver._setup_solvers(group, 0)
            said.append(
                f"{cycle} form a cycle that has no solver, so '{group.pathname or 'model'}' is given a NonlinearBlockGS"
            )
    return said


def _unsolved_cycles(group: Any) -> Iterator[tuple[Any, list[str]]]:
    if not isinstance(group, om.Group) or iterates(group):
        return
    for cycle in networkx.strongly_connected_components(group.compute_sys_graph()):
        if len(cycle) > 1:
            yield group, sorted(cycle)
    # The caller may have given it one by now.
    for child in () if iterates(group) else group.system_iter(recurse=False):
        yield from _unsolved_cycles(child)


def without_partials(system: Any) -> Iterator[str]:
    """After `final_setup`: the components whose derivatives OpenMDAO would take for zero."""
    if isinstance(system, om.Group):
        if not system._owns_approx_jac:
            for child in system.system_iter(recurse=False):
                yield from without_partials(child)
    elif system.get_io_metadata("input", ["size"]).keys() - system._discrete_inputs and not system.matrix_free:
        explicit = isinstance(system, om.ExplicitComponent)
        if not any(of != wrt or not explicit for of, wrt in system._subjacs_info):
            yield system.pathname


def between(model: Any, causes: Sequence[str], effects: Sequence[str]) -> set[str]:
    """After `final_setup`: the components on a path from some outputs to others, all by absolute names."""
    graph = networkx.DiGraph()
    graph.add_nodes_from(["causes", "effects"])
    for target, source in model._conn_global_abs_in2out.items():
        graph.add_edge("causes" if source in causes else (source.rpartition(".")[0],), (target.rpartition(".")[0],))
    graph.add_edges_from(((effect.rpartition(".")[0],), "effects") for effect in effects)
    return {path for (path,) in networkx.descendants(graph, "causes") & networkx.ancestors(graph, "effects")}


def iterates(system: Any) -> bool:
    return system.nonlinear_solver is not None and not isinstance(system.nonlinear_solver, om.NonlinearRunOnce)


def _overrides(component: Any, method: str) -> bool:
    return getattr(type(component), method) is not getattr(om.ImplicitComponent, method)
