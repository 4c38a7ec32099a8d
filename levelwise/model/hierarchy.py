"""The levels of an `rmtr` job."""

from levelwise.model.fields import Count, Document, Name


class Hierarchy(Document):
    variable: Name
    grids: list[list[Count]] | None = None
    disciplines: list[Name] | None = None

    def services(self) -> list[str]:
        """The registered disciplines that the coarser levels call."""
        return list(self.disciplines or [])
