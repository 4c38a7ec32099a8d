"""The problems of Gratton, Mouffe, Toint and Weber-Mendonça (2007), on the interior points of the unit square.

Each objective approximates an integral. The paper gives no starts; these begin at zero.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise import Discipline


class GridProblem:
    """`value`, `gradient` and `hessian` take the variables laid end to end."""

    name: str
    variables = ("u",)

    def __init__(self, side):
        self.side, self.spacing, self.points = side, 1 / (side + 1), side**2
        ticks = np.arange(1, side + 1) * self.spacing
        self.x, self.y = np.repeat(ticks, side), np.tile(ticks, side)
        self.lower = np.full(self.points * len(self.variables), -np.inf)

    @property
    def start(self):
        return np.maximum(self.lower, 0)

    @cached_property
    def laplacian(self):
        """-Δ times the spacing squared, by five points."""
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(self.side, self.side))
        return sparse.kronsum(line, line, format="csr")

    def discipline(self, hessian=True):
        places = {name: slice(k * self.points, (k + 1) * self.points) for k, name in enumerate(self.variables)}

        def joined(inputs):
            return np.concatenate([inputs[name] for name in places])

        def jacobian(inputs):
            gradient = self.gradient(joined(inputs))
            return {"f": {name: gradient[place] for name, place in places.items()}}

        def weighted_hessian(inputs, weights):
            whole = weights["f"][0] * self.hessian(joined(inputs))
            return {row: {column: whole[a, b] for column, b in places.items()} for row, a in places.items()}

        return Discipline(
            f"{self.name}{self.side}",
            dict.fromkeys(places, self.points),
            {"f": 1},
            lambda inputs: {"f": self.value(joined(inputs))},
            jacobian,
            weighted_hessian if hessian else None,
        )

    def as_job(self, coarse_disciplines=False, hessian=True, **options):
        """The job on grids of side 3, 7, 15, ... up to this one, and its disciplines, the finest last."""
        sides = [2**power - 1 for power in range(2, (self.side + 1).bit_length())]
        coarser = [type(self)(side).discipline(hessian) for side in sides[:-1]] if coarse_disciplines else []
        hierarchy = {"variable": list(self.variables), "grids": [[side, side] for side in sides]}
        if coarser:
            hierarchy["disciplines"] = [discipline.name for discipline in coarser]
        bounds = {"lower": self.lower.tolist()} if np.isfinite(self.lower).any() else {}
        job = {
            "variables": {name: {"start": self.start.tolist() if bounds else 0, **bounds} for name in self.variables},
            "disciplines": [f"{self.name}{self.side}"],
            "objective": {"minimize": "f"},
            "method": "rmtr",
            "hierarchy": hierarchy,
            "options": options,
        }
        return job, [*coarser, self.discipline(hessian)]


class Q2(GridProblem):
    """Poisson's equation with the solution sin(2πx(1-x)) sin(2πy(1-y)), in variational form."""

    name = "Q2"

    @cached_property
    def load(self):
        def wave(t):
            return np.sin(2 * np.pi * t * (1 - t))

        def bend(t):
            return (2 * np.pi * (1 - 2 * t)) ** 2 * wave(t) + 4 * np.pi * np.cos(2 * np.pi * t * (1 - t))

        return self.spacing**2 * (bend(self.x) * wave(self.y) + wave(self.x) * bend(self.y))

    def value(self, u):
        return u @ (self.laplacian @ u / 2 - self.load)

    def gradient(self, u):
        return self.laplacian @ u - self.load

    def hessian(self, u):
        return self.laplacian


class Surf(GridProblem):
    """The least area, over linear triangles, under the edges x(1-x) at y = 0 and 1, and zero at x = 0 and 1."""

    name = "Surf"

    @cached_property
    def _slope_maps(self):
        """For the triangles' slopes along x and along y: the matrix over the unknowns, and the edges' share."""
        nodes = self.side + 2
        index = np.arange(nodes**2).reshape(nodes, nodes)
        ticks, edges = np.linspace(0, 1, nodes), np.zeros((nodes, nodes))
        edges[:, 0] = edges[:, -1] = ticks * (1 - ticks)
        pick = sparse.eye_array(nodes**2, format="csr") / self.spacing
        a, b, c, d = (pick[part.ravel()] for part in (index[:-1, :-1], index[1:, :-1], index[:-1, 1:], index[1:, 1:]))
        maps = sparse.vstack([b - a, d - c], format="csr"), sparse.vstack([c - a, d - b], format="csr")
        return [(matrix[:, index[1:-1, 1:-1].ravel()], matrix @ edges.ravel()) for matrix in maps]

    def _slopes(self, u):
        p, q = (matrix @ u + edges for matrix, edges in self._slope_maps)
        return p, q, np.sqrt(1 + p**2 + q**2)

    def value(self, u):
        return self.spacing**2 / 2 * self._slopes(u)[2].sum()

    def gradient(self, u):
        (along_x, _), (along_y, _), (p, q, stretch) = *self._slope_maps, self._slopes(u)
        return self.spacing**2 / 2 * (along_x.T @ (p / stretch) + along_y.T @ (q / stretch))

    def hessian(self, u):
        (along_x, _), (along_y, _), (p, q, stretch) = *self._slope_maps, self._slopes(u)
        xx, xy, yy = (sparse.diags_array(self.spacing**2 / 2 * t / stretch**3) for t in (1 + q**2, -p * q, 1 + p**2))
        return (along_x.T @ (xx @ along_x + xy @ along_y) + along_y.T @ (xy @ along_x + yy @ along_y)).tocsr()


class Obstacle(Surf):
    """Surf, held above 2 on the middle square [4/9, 5/9]², and above 0 elsewhere."""

    name = "Obstacle"

    def __init__(self, side):
        super().__init__(side)
        self.lower = np.where(np.maximum(abs(self.x - 0.5), abs(self.y - 0.5)) <= 1 / 18, 2.0, 0.0)


class NC(GridProblem):
    """Nonconvex least squares: u and γ stay near a target, and -Δu + γu near the target's own."""

    name = "NC"
    variables = ("u", "gamma")

    @cached_property
    def target(self):
        return np.sin(self.x * (1 - self.x)) * np.sin(self.y * (1 - self.y))

    @cached_property
    def source(self):
        def wave(t):
            return np.sin(t * (1 - t))

        def bend(t):
            return (1 - 2 * t) ** 2 * wave(t) + 2 * np.cos(t * (1 - t))

        return bend(self.x) * wave(self.y) + wave(self.x) * bend(self.y) + self.target**2

    def _fields(self, both):
        u, gamma = np.split(both, 2)
        return u, gamma, self.laplacian @ u / self.spacing**2 + gamma * u - self.source

    def value(self, both):
        u, gamma, residual = self._fields(both)
        return self.spacing**2 * np.sum((u - self.target) ** 2 + (gamma - self.target) ** 2 + residual**2)

    def gradient(self, both):
        u, gamma, residual = self._fields(both)
        by_u = u - self.target + self.laplacian @ residual / self.spacing**2 + gamma * residual
        return 2 * self.spacing**2 * np.concatenate([by_u, gamma - self.target + u * residual])

    def hessian(self, both):
        u, gamma, residual = map(sparse.diags_array, self._fields(both))
        slopes = sparse.hstack([self.laplacian / self.spacing**2 + gamma, u], format="csr")
        bilinear = sparse.block_array([[None, residual], [residual, None]])
        return (2 * self.spacing**2 * (sparse.eye_array(2 * self.points) + slopes.T @ slopes + bilinear)).tocsr()
