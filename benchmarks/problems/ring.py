"""A coupled problem of any size: a ring of disciplines, each feeding both its neighbours.

Discipline k has local design variables x (its cells), reads the shared ones z and its neighbours' nodal couplings
`before` and `after`, and gives

    y      = (1 + z[0] / 5) * (x averaged onto the nodes) + 0.3 sin(before) + 0.2 tanh(reversed after) + z[k]² / 10
    stress = (load + (before averaged onto the cells)² / 10) / x, which must not pass 1
    cost   = Σ (x - target)² + Σ x⁴ / 10 + Σ (before - 1.5)² / 2 + nodes * ((z[k] - 0.5)² + z[0]² / 10)

The objective is the sum of the costs. About half the stress limits are active at the optimum.
"""

from typing import Any

import numpy as np
from scipy import sparse

from levelwise import Discipline
from levelwise.numerics.arrays import Array, Matrix

Values = dict[str, Array]


class Ring:
    """Has 2 * disciplines * nodes unknowns."""

    def __init__(self, disciplines: int, nodes: int) -> None:
        self.members = [_Member(k, disciplines, nodes) for k in range(disciplines)]
        self.variables = {"z": {"start": np.ones(disciplines), "lower": -2.0, "upper": 2.0}}
        for member in self.members:
            self.variables[member.x] = {"start": np.full(nodes - 1, 2.0), "lower": 0.1, "upper": 4.0}
            self.variables[member.y] = {"start": np.ones(nodes), "lower": -np.inf, "upper": np.inf}

    def job(self, **options: Any) -> dict[str, Any]:
        return {
            "variables": self.variables,
            "disciplines": [member.name for member in self.members],
            "objective": {"minimize": {member.cost: 1 for member in self.members}},
            "constraints": {member.stress: {"upper": 1} for member in self.members},
            "options": options,
        }

    def disciplines(self, derivatives: bool = True) -> list[Discipline]:
        return [
            Discipline(m.name, m.inputs, m.outputs, m.evaluate, m.jacobian if derivatives else None)
            for m in self.members
        ]

    def flat(self, key: str) -> Array:
        """The unknowns' `start`, `lower` or `upper`, as one vector."""
        return np.concatenate([np.broadcast_to(v[key], np.shape(v["start"])) for v in self.variables.values()])

    def values(self, x: Array) -> tuple[float, Array, Array]:
        """As one program: the objective, rows that must be zero, and rows that must not be negative."""
        named = self._named(x)
        outputs = {name: values for member in self.members for name, values in member.evaluate(named).items()}
        return (
            float(sum(outputs[member.cost] for member in self.members)),
            np.concatenate([outputs[member.y] - named[member.y] for member in self.members]),
            np.concatenate([1 - outputs[member.stress] for member in self.members]),
        )

    def slopes(self, x: Array) -> tuple[Array, Matrix, Matrix]:
        """Of `values`."""
        named = self._named(x)
        blocks = {name: by_input for member in self.members for name, by_input in member.jacobian(named).items()}
        for member in self.members:
            blocks[member.y][member.y] = -sparse.eye_array(len(named[member.y]))

        def stacked(outputs: list[str]) -> Matrix:
            nothing = {name: sparse.csr_array((0, len(values))) for name, values in named.items()}
            grid = [nothing, *(blocks[output] for output in outputs)]
            return sparse.block_array([[row.get(name) for name in named] for row in grid], format="csr")

        costs, couplings, stresses = (
            stacked([getattr(m, kind) for m in self.members]) for kind in ("cost", "y", "stress")
        )
        return costs.sum(axis=0), couplings, -stresses

    def _named(self, x: Array) -> Values:
        ends = np.cumsum([np.size(variable["start"]) for variable in self.variables.values()])
        return dict(zip(self.variables, np.split(x, ends[:-1]), strict=True))


class _Member:
    def __init__(self, k: int, count: int, nodes: int) -> None:
        assert count >= 3, "the two neighbours must differ"
        self.k, self.nodes = k, nodes
        self.name, self.x, self.y, self.stress, self.cost = (f"{n}{k}" for n in ("part", "x", "y", "stress", "cost"))
        self.before, self.after = f"y{(k - 1) % count}", f"y{(k + 1) % count}"
        self.inputs = {"z": count, self.x: nodes - 1, self.before: nodes, self.after: nodes}
        self.outputs = {self.y: nodes, self.stress: nodes - 1, self.cost: 1}
        random = np.random.default_rng([k, nodes])
        self.load, self.target = random.uniform(0.3, 1.2, nodes - 1), random.uniform(0.7, 1.7, nodes - 1)
        self.onto_cells = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(nodes - 1, nodes), format="csr")
        self.onto_nodes = self.onto_cells.T.tocsr()

    def evaluate(self, v: Values) -> dict[str, Any]:
        z, x, before, after = (v[name] for name in self.inputs)
        neighbours = 0.3 * np.sin(before) + 0.2 * np.tanh(after[::-1])
        local_cost = ((x - self.target) ** 2 + x**4 / 10).sum() + ((before - 1.5) ** 2).sum() / 2
        return {
            self.y: (1 + z[0] / 5) * (self.onto_nodes @ x) + neighbours + z[self.k] ** 2 / 10,
            self.stress: (self.load + (self.onto_cells @ before) ** 2 / 10) / x,
            self.cost: local_cost + self.nodes * ((z[self.k] - 0.5) ** 2 + z[0] ** 2 / 10),
        }

    def jacobian(self, v: Values) -> dict[str, dict[str, Matrix]]:
        z, x, before, after = (v[name] for name in self.inputs)
        in_cells, diagonal = self.onto_cells @ before, sparse.diags_array
        y_by_z, cost_by_z = np.zeros((self.nodes, len(z))), np.zeros(len(z))
        y_by_z[:, 0], cost_by_z[0] = self.onto_nodes @ x / 5, self.nodes * z[0] / 5
        y_by_z[:, self.k] += z[self.k] / 5
        cost_by_z[self.k] += 2 * self.nodes * (z[self.k] - 0.5)
        blocks = {
            self.y: {
                "z": y_by_z,
                self.x: (1 + z[0] / 5) * self.onto_nodes,
                self.before: diagonal(0.3 * np.cos(before)),
                self.after: diagonal(0.2 * (1 - np.tanh(after) ** 2)).tocsr()[::-1],
            },
            self.stress: {
                self.x: diagonal(-(self.load + in_cells**2 / 10) / x**2),
                self.before: diagonal(in_cells / (5 * x)) @ self.onto_cells,
            },
            self.cost: {"z": [cost_by_z], self.x: [2 * (x - self.target) + 0.4 * x**3], self.before: [before - 1.5]},
        }
        return {output: {name: sparse.csr_array(b) for name, b in row.items()} for output, row in blocks.items()}
