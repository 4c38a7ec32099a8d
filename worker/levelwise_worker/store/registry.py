"""The registered disciplines."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import orjson
import redis
from pydantic import BaseModel, Field

from levelwise.errors import JobError, suggestion
from levelwise.evaluation.calls.sharing import fingerprint
from levelwise.model.description import Description
from levelwise.model.registration import Registration
from levelwise_worker.store.connection import Script, as_dict
from levelwise_worker.store.errors import Conflict, NotFound

_NO_EFFECT_ON_REPLIES = {"url", "replicas", "timeout", "patience", "concurrency", "headers"}


@dataclass(frozen=True)
class Registered:
    """A registration, credentials included, and the description that its service gave."""

    registration: Registration
    description: Description

    @property
    def settings(self) -> list[dict[str, Any]]:
        """What in the registration may change a reply. Time-outs and credentials do not; for its place, see below."""
        settings = self.registration.model_dump(mode="json", exclude=_NO_EFFECT_ON_REPLIES, exclude_defaults=True)
        headers = {name.lower(): value for name, value in self.registration.headers.items()}
        headers.pop("authorization", None)
        return [settings, headers]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.description, self.settings)

    def is_same_service(self, other: "Registered") -> bool:
        """Of two with one fingerprint. A name and a version alone do not show that two addresses have one code."""
        places = [{(url, parts.query) for url, parts in one.registration.addresses.items()} for one in (self, other)]
        return bool(self.description.fingerprint or places[0] & places[1])

    def stored(self) -> dict[str, Any]:
        return {"registration": self.registration.document(), "description": self.description.model_dump(mode="json")}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(
            Registration.model_validate(stored["registration"]), Description.model_validate(stored["description"])
        )


class Usage(BaseModel):
    """What workers have seen of a discipline, over all jobs."""

    calls: int = 0
    failures: int = Field(0, description="Calls whose analysis failed.")
    seconds: float = Field(0.0, description="Spent in those calls.")
    troubles: int = Field(0, description="Tries that got no usable reply.")


class Registry:
    def __init__(self, client: redis.Redis) -> None:
        self._run = Script(client, "registry")

    def add(self, discipline: Registered) -> None:
        name = discipline.registration.name
        if not self._run("put", name, orjson.dumps(discipline.stored()), ""):
            raise Conflict(f"a discipline named '{name}' is registered already")

    def put(self, discipline: Registered) -> bool:
        """Add or replace. True if the name is new."""
        return bool(self._run("put", discipline.registration.name, orjson.dumps(discipline.stored()), "replace"))

    def get(self, name: str) -> Registered:
        if (entry := self._run("get", name)) is None:
            raise self._unknown(name)
        return Registered.from_stored(orjson.loads(entry))

    def all(self) -> list[Registered]:
        entries = [Registered.from_stored(orjson.loads(entry)) for entry in self._run("all")]
        return sorted(entries, key=lambda entry: entry.registration.name)

    def names(self) -> list[str]:
        return sorted(name.decode() for name in self._run("names"))

    def for_job(self, names: Iterable[str]) -> dict[str, Registered]:
        """Raises JobError for a name that is not registered."""
        try:
            return {name: self.get(name) for name in names}
        except NotFound as error:
            raise JobError(f"disciplines: {error}") from None

    def delete(self, name: str) -> None:
        if not self._run("delete", name):
            raise self._unknown(name)

    def usage(self, name: str) -> Usage:
        return Usage.model_validate(as_dict(self._run("usage", name)))

    def _unknown(self, name: str) -> NotFound:
        return NotFound(f"no discipline named {name!r:.120} is registered; {suggestion(name, self.names())}")
