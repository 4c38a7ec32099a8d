"""Mixed-integer linear programs. SciPy's own copy of HiGHS prints a line of debugging that no option silences."""

import highspy
import numpy as np
from scipy import sparse

from levelwise.numerics.arrays import Array
from levelwise.numerics.qp import Polyhedron

# The programs are rough models, and proving their optimum would take most of a search's time.
# A limit on time would make a replay take another path.
OPTIONS = {
    "output_flag": False,
    "mip_max_nodes": 50,
    "mip_rel_gap": 0.03,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


def solve_milp(costs: Array, region: Polyhedron, whole: Array) -> Array | None:
    """A point of low cost at which the entries marked `whole` are whole numbers, or None if none is found."""
    solver, rows = highspy.Highs(), sparse.csr_array(region.rows)
    for name, value in OPTIONS.items():
        solver.setOptionValue(name, value)
    columns = np.arange(len(costs), dtype=np.int32)
    solver.addVars(len(costs), region.lower, region.upper)
    solver.changeColsCost(len(costs), columns, costs)
    solver.changeColsIntegrality(len(costs), columns, whole.astype(np.uint8))
    solver.addRows(rows.shape[0], region.row_lower, region.row_upper, rows.nnz, rows.indptr, rows.indices, rows.data)
    solver.run()
    solution = solver.getSolution()
    return np.array(solution.col_value) if solution.value_valid else None
