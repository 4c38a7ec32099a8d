"""Keeps the values of a config's `environment` out of what leaves the machine."""

import re
from collections.abc import Mapping

from levelwise.model.registration import HIDDEN
from levelwise.protocols.link import SHORTEST_SECRET

# Under another name a shorter value is a setting, such as 4 or double, and hiding it would garble the logs.
SHORTEST_UNNAMED = 8
_NAMES_A_SECRET = re.compile(r"key|token|pass|secret|licen[cs]|credential|auth|(?<![a-z])pin(?![a-z])", re.IGNORECASE)


class Secrets:
    def __init__(self, environment: Mapping[str, str]) -> None:
        values = {
            value
            for name, value in environment.items()
            if len(value) >= (SHORTEST_SECRET if _NAMES_A_SECRET.search(name) else SHORTEST_UNNAMED)
        }
        self._values = sorted(values, key=len, reverse=True)
        self.longest = max((len(value.encode(errors="replace")) for value in values), default=0)

    def hidden(self, text: str) -> str:
        for value in self._values:
            text = text.replace(value, HIDDEN)
        return text

    def blotted(self, data: bytes) -> bytes:
        """Of the same length, so that binary files and fixed columns keep their layout."""
        for value in (value.encode(errors="replace") for value in self._values):
            data = data.replace(value, b"*" * len(value))
        return data
