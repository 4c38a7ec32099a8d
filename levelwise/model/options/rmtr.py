"""Options of the `rmtr` method."""

from levelwise.model.fields import Document


class RmtrOptions(Document):
    pass
