"""Options of the `cdt` method."""

from levelwise.model.fields import Document


class CdtOptions(Document):
    pass
