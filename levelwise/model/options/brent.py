"""Options of the `brent` method."""

from levelwise.model.fields import Document


class BrentOptions(Document):
    pass
