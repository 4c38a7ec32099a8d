"""YAML by the 1.2 core schema. PyYAML follows 1.1, where `1e-6` is text, `010` is eight and a key `no` is false."""

import re
from collections.abc import Callable
from typing import Any

import yaml

from levelwise.jobfile.decoding import fault, line_at, syntax_fault

# Aliases can make a small file stand for a huge document. A file without them never has more values than characters.
MOST_ALIASED_VALUES = 1_000_000

_PLAIN = "plain"
_SCALARS: list[tuple[re.Pattern[str], Callable[[str], Any]]] = [
    (re.compile(r"|~|null|Null|NULL"), lambda text: None),
    (re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text.lower() == "true"),
    (re.compile(r"[-+]?[0-9]{1,400}(_[0-9]{3})*"), int),
    (re.compile(r"[-+]?(\.[0-9]+|[0-9]+(_[0-9]{3})*(\.[0-9]*)?)([eE][-+]?[0-9]+)?"), float),
    (re.compile(r"[-+]?\.(inf|Inf|INF|nan|NaN|NAN)"), lambda text: float(text.replace(".", ""))),
]
_STANDARD_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")}


class _Composer(yaml.BaseLoader):
    """Marks unquoted scalars, and leaves their meaning to `_Reader`."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        return _PLAIN if kind is yaml.ScalarNode and implicit[0] else super().resolve(kind, value, implicit)


def parse_yaml(text: str, source: str) -> Any:
    try:
        root = yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        cause = str(error.problem).replace("character '\\t' that cannot start any token", "a tab; indent with spaces")
        if error.context and error.context_mark:
            cause += f" ({error.context} on line {error.context_mark.line + 1})"
        raise syntax_fault(text, source, error.problem_mark.line + 1 if error.problem_mark else 1, cause) from None
    except yaml.reader.ReaderError as error:
        raise fault(
            source, line_at(text, error.position), f"character U+{error.character:04X} is not allowed"
        ) from None
    return None if root is None else _Reader(source, len(text) + MOST_ALIASED_VALUES).value(root)


class _Reader:
    def __init__(self, source: str, most_values: int) -> None:
        self.source, self.values_left = source, most_values

    def value(self, node: yaml.Node) -> Any:
        self.values_left -= 1
        if self.values_left < 0:
            raise self._fault(node, "its aliases make the document too large")
        if node.tag != _PLAIN and node.tag not in _STANDARD_TAGS:
            raise self._fault(node, f"the tag {node.tag!r} is not supported")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(entry) for entry in node.value]
        if node.tag.endswith(":str"):
            return node.value
        return next((read(node.value) for pattern, read in _SCALARS if pattern.fullmatch(node.value)), node.value)

    def _mapping(self, node: yaml.MappingNode) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, entry in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._fault(key, "a key must be a name")
            if key.value in own:
                raise self._fault(key, f"duplicate key {key.value!r}")
            if (key.tag, key.value) != (_PLAIN, "<<"):
                own[key.value] = self.value(entry)
                continue
            for part in entry.value if isinstance(entry, yaml.SequenceNode) else [entry]:
                if not isinstance(part, yaml.MappingNode):
                    raise self._fault(key, "'<<' merges mappings only")
                merged |= {name: value for name, value in self.value(part).items() if name not in merged}
        return merged | own

    def _fault(self, node: yaml.Node, cause: str) -> Exception:
        return fault(self.source, node.start_mark.line + 1, cause)
