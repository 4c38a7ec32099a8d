"""Options of the `structured` method."""

from levelwise.model.fields import Document


class StructuredOptions(Document):
    pass
