"""Files that users write: jobs and configurations in JSON, YAML or TOML."""

from levelwise.jobfile.documents import parse_document, read_document

__all__ = ["parse_document", "read_document"]
