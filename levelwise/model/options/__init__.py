"""A job's options: those common to all methods, and each method's own."""

from levelwise.model.fields import Document
from levelwise.model.options.brent import BrentOptions
from levelwise.model.options.cdt import CdtOptions
from levelwise.model.options.common import CommonOptions
from levelwise.model.options.multilevel import MultilevelOptions
from levelwise.model.options.rmtr import RmtrOptions
from levelwise.model.options.structured import StructuredOptions

OPTIONS_BY_METHOD: dict[str, type[Document]] = {
    "multilevel": MultilevelOptions,
    "brent": BrentOptions,
    "cdt": CdtOptions,
    "structured": StructuredOptions,
    "rmtr": RmtrOptions,
}


class Options(RmtrOptions, StructuredOptions, CdtOptions, BrentOptions, MultilevelOptions, CommonOptions):
    """Limits, tolerances, and the options of the job's method."""
