"""Which of a framework's variables to serve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from levelwise.errors import JobError, suggestion

Quantities = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Selection:
    """No names stands for all of them. `units` adds to the model's own."""

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)

    def apply(self, inputs: Quantities, outputs: Quantities) -> tuple[Quantities, Quantities]:
        everything = inputs | outputs
        for name in self.units:
            if name not in everything:
                raise JobError(f"--units: the model has no variable '{name}'; {suggestion(name, everything)}")
            if (own := everything[name].get("units")) not in (None, self.units[name]):
                raise JobError(f"--units: the model itself has '{name}' in '{own}'")
        return self._chosen("input", self.inputs, inputs), self._chosen("output", self.outputs, outputs)

    def _chosen(self, kind: str, names: Sequence[str], offered: Quantities) -> Quantities:
        for name in names:
            if name not in offered:
                raise JobError(f"--{kind}s: the model has no {kind} '{name}'; {suggestion(name, offered)}")
        return {
            name: offered[name] | ({"units": self.units[name]} if name in self.units else {})
            for name in names or offered
        }
