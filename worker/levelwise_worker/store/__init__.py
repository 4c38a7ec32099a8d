"""Everything that the service keeps, in Redis or Valkey. docs/durability.md lists the keys."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, get_args

import redis

from levelwise.model.events import Status
from levelwise.model.result import Outcome
from levelwise_worker.store.connection import Script, as_dict, connect
from levelwise_worker.store.errors import Unsupported
from levelwise_worker.store.events import Events
from levelwise_worker.store.files import FileJobs
from levelwise_worker.store.jobs import Jobs
from levelwise_worker.store.leases import LEASE_SECONDS, Leases
from levelwise_worker.store.registry import Registry
from levelwise_worker.store.watcher import CHANNEL

OLDEST_REDIS = 7
ONE_SERVER = "Redis is in cluster or sentinel mode; levelwise needs one plain server, which may have replicas"
GRANT = "grant it the keys ~lw:* ~rq:*, the channels &lw:* and the commands +@all -@dangerous"


@dataclass(frozen=True)
class Figures:
    """`jobs` and `workers` are as of now; the others only grow."""

    jobs: dict[str, int]
    workers: int
    submitted: int
    ended: dict[str, int]
    calls: int
    crashes: int


class Store:
    """Safe to share among threads. Every method blocks, and may raise Unavailable or NewerFormat."""

    def __init__(self, url: str, lease_seconds: float = LEASE_SECONDS) -> None:
        self.url, self.client = url, connect(url)
        self.disciplines = Registry(self.client)
        self.jobs = Jobs(self.client, self.disciplines)
        self.events = Events(self.client, self.jobs)
        self.files = FileJobs(self.client)
        self.leases = Leases(self.client, lease_seconds)
        self._run = Script(self.client, "registry")

    def open(self) -> list[str]:
        """Check that the store answers and can be used, and migrate it. Returns warnings about its settings."""
        info: dict[str, Any] = {}
        # A managed Redis may forbid INFO and CONFIG.
        with suppress(redis.RedisError):
            info = self.client.info()
            info["appendfsync"] = self.client.config_get("appendfsync").get("appendfsync")
        if int(str(version := info.get("redis_version", OLDEST_REDIS)).partition(".")[0]) < OLDEST_REDIS:
            raise Unsupported(f"Redis {version} is too old; levelwise needs Redis {OLDEST_REDIS} or later, or Valkey")
        if info.get("cluster_enabled") or info.get("redis_mode", info.get("server_mode")) == "sentinel":
            raise Unsupported(ONE_SERVER)
        self._check_access()
        while self._run("open"):
            pass
        warnings = []
        if info.get("aof_enabled") == 0:
            warnings.append("Redis has appendonly off, so a crash of Redis loses calls that were paid for.")
        elif info.get("appendfsync") == "no":
            warnings.append(
                "Redis has appendfsync no, so a power cut loses calls that were paid for; set it to always."
            )
        if info.get("maxmemory") and info.get("maxmemory_policy", "").startswith("allkeys"):
            warnings.append("Redis may evict jobs when its memory is full; set maxmemory-policy to noeviction.")
        if not self._may_publish():
            warnings.append(f"Redis denies this user the channel {CHANNEL}, so streams poll; grant it with &lw:*.")
        return warnings

    def check_room(self) -> None:
        """Raises Full if a submission would."""
        self._run("probe")

    def figures(self) -> Figures:
        jobs, workers, flat = self._run("figures", *get_args(Status))
        totals = {name: int(value) for name, value in as_dict(flat).items()}
        return Figures(
            jobs=dict(zip(get_args(Status), jobs, strict=True)),
            workers=workers,
            submitted=totals.get("submitted", 0),
            ended={outcome: totals.get(f"ended:{outcome}", 0) for outcome in get_args(Outcome)},
            calls=totals.get("calls", 0),
            crashes=totals.get("crashes", 0),
        )

    def close(self) -> None:
        self.client.close()

    def _check_access(self) -> None:
        try:
            if not self._run("may_queue"):
                raise Unsupported(f"Redis denies this user the queue's keys; {GRANT}")
        except redis.ResponseError as error:
            # For a server that forbids INFO.
            if re.search("cluster|slot|local key", str(error), re.IGNORECASE):
                raise Unsupported(ONE_SERVER) from None
            if isinstance(error, redis.exceptions.NoPermissionError) or re.search("ACL|can't (access|run)", str(error)):
                raise Unsupported(f"Redis denies this user what levelwise needs; {GRANT}") from None
            raise

    def _may_publish(self) -> bool:
        try:
            self.client.publish(CHANNEL, "")
        except redis.RedisError as error:
            return not isinstance(error, redis.exceptions.NoPermissionError)
        return True
