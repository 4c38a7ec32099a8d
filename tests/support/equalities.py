"""Small jobs for `brent` and `cdt`."""

import numpy as np

from levelwise import Discipline, solve

METHODS = ["brent", "cdt"]


def discipline(name, function, size, derivatives=True):
    """Its one output has its name. The Jacobian comes from complex steps."""

    def jacobian(v):
        columns = [np.atleast_1d(function(v["x"] + 1e-30j * unit)).imag / 1e-30 for unit in np.eye(size)]
        return {name: {"x": np.column_stack(columns)}}

    rows = np.size(function(np.full(size, 0.3)))
    return Discipline(
        name, {"x": size}, {name: rows}, lambda v: {name: function(v["x"])}, jacobian if derivatives else None
    )


def posed(method, start, objective=None, rows=(), derivatives=True, bounds=(None, None), **options):
    """A job and its disciplines: `c0`, `c1`, ... that must vanish, and `f` to minimize."""
    functions = {f"c{k}": row for k, row in enumerate(rows)} | ({"f": objective} if objective else {})
    job = {
        "variables": {"x": {"start": list(start), "lower": bounds[0], "upper": bounds[1]}},
        "disciplines": list(functions),
        "objective": {"minimize": "f"} if objective else None,
        "constraints": {name: {"equals": 0} for name in functions if name != "f"},
        "method": method,
        "options": options,
    }
    return job, [discipline(name, function, len(start), derivatives) for name, function in functions.items()]


def solved(job, disciplines):
    """The result, the iterate events and the call events."""
    events = []
    result = solve(job, disciplines, on_event=events.append, threads=False)
    return result, *([event for event in events if event["type"] == kind] for kind in ("iterate", "call"))


def curved_blocks(random, size, heights):
    """Blocks of mildly nonlinear rows with a common root, which is returned too."""
    root = random.normal(size=size)

    def block(height):
        linear, inner = random.normal(size=(2, height, size))
        return lambda x: linear @ (x - root) + 0.3 * (1 - np.cos(inner @ (x - root)))

    return [block(height) for height in heights], root
