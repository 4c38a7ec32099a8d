"""rq's worker, with our lease in place of its registries and retries, which notice a death only after minutes."""

import logging
import math
import os
import select
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import redis
from rq import Queue, Worker
from rq.exceptions import DequeueTimeout
from rq.job import Job as Ticket
from rq.serializers import JSONSerializer
from rq.worker_registration import clean_worker_registry

from levelwise.protocols.guard import Guard
from levelwise_worker.horse import Horse
from levelwise_worker.stall import Stall
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NewerFormat, Unavailable
from levelwise_worker.store.leases import STORE_RETRY_SECONDS, Lease

log = logging.getLogger("levelwise.worker")

QUEUE = "levelwise"
BEATS_PER_LEASE = 10
WATCH_SECONDS = 0.1
# A horse that is told to hand its jobs back, or has lost them all, is killed if it takes longer than this.
LEAVE_SECONDS = 2.0
# A waiting job takes about a megabyte. A large one has a horse to itself, and takes far more.
MOST_JOBS = 500
MOST_HORSES = 4


class LeasingWorker(Worker):
    """It takes a job whenever all that it holds are waiting on slow disciplines, so it stands for one processor.

    It has one thread, so that forking is safe. It renews the leases, since a busy horse may not get to.
    """

    def __init__(self, store: Store, guard: Guard, abandoned: Callable[[], bool]) -> None:
        super().__init__([QUEUE], connection=store.client, serializer=JSONSerializer)
        self.refusal: NewerFormat | None = None
        self._store, self._guard, self._abandoned = store, guard, abandoned
        self._horses: list[Horse] = []
        self._lost: set[str] = set()
        self._horses_line: socket.socket | None = None
        self._workers_lines: list[socket.socket] = []
        self._store_down = False
        self._next_beat = 0.0
        self._most_jobs = MOST_JOBS

    @property
    def stopping(self) -> bool:
        return self._stop_requested or self._abandoned()

    def _set_connection(self, connection: redis.Redis) -> redis.Redis:
        """rq would raise the time-out of our sockets to minutes, for waits far longer than ours."""
        return connection

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Only a flag: rq's own handler raises, wherever the worker happens to be. A horse inherits this one."""
        self._stop_requested = True

    def bootstrap(self, *_: Any, **__: Any) -> None:
        """Without rq's log handlers and its thread for commands."""
        with self._outage_tolerated():
            self.register_birth()
            clean_worker_registry(self.queues[0])
        log.info("Worker %s is ready, as process %d", self.name, os.getpid())

    def teardown(self) -> None:
        while self._horses:
            self._tend(WATCH_SECONDS, leaving=True)
        with self._outage_tolerated():
            self._store.leases.announce(self.name, present=False)
            self.register_death()

    def check_for_suspension(self, burst: bool) -> None:
        """`rq suspend` is for other applications' workers."""

    def run_maintenance_tasks(self) -> None:
        """The heartbeat does them, since a job may last days."""

    def heartbeat(self, *_: Any, **__: Any) -> None:
        """Idle or busy, every worker takes back the jobs of the dead."""
        if time.monotonic() < self._next_beat:
            return
        leases = self._store.leases
        self._next_beat = time.monotonic() + leases.seconds / BEATS_PER_LEASE
        with self._outage_tolerated(), self.connection.pipeline() as pipeline:
            if held := [lease for horse in self._horses for lease in horse.leases.values()]:
                self._lost = leases.renew_all(held)
            leases.announce(self.name)
            for job_id in leases.recover():
                log.warning("Took the job back from a worker that stopped answering", extra={"job": job_id})
            super().heartbeat(pipeline=pipeline)
            pipeline.execute()
            if self._store_down:
                self._store_down = False
                log.info("The store is back")

    def dequeue_job_and_maintain_ttl(self, *_: Any, **__: Any) -> tuple[Ticket, Queue] | None:
        pause = 0.0
        while not self.stopping:
            self._tend(pause)
            pause = WATCH_SECONDS
            if not self._has_room():
                continue
            pause = STORE_RETRY_SECONDS
            with self._outage_tolerated():
                # Waiting in the store would leave the horses unwatched.
                timeout = None if self._horses else 1
                with suppress(DequeueTimeout):
                    if ticket := Queue.dequeue_any(self.queues, timeout, self.connection, serializer=JSONSerializer):
                        return ticket
                pause = WATCH_SECONDS if self._horses else 0.0
        return None

    def execute_job(self, job: Ticket, queue: Queue) -> None:
        """Returns as soon as a horse has the job."""
        lease = None
        with self._outage_tolerated():
            if self.stopping:
                self._store.leases.recover()
            else:
                lease = self._store.leases.claim(job.id)
        if lease is None:
            return
        log.info("Worker %s took the job", self.name, extra={"job": lease.job_id})
        shared = (horse for horse in self._horses if horse.takes_more and not lease.alone)
        try:
            (next(shared, None) or self._new_horse(job, queue)).give(lease)
        except (BlockingIOError, MemoryError):
            self._make_room(lease)

    def main_work_horse(self, job: Ticket, queue: Queue) -> None:
        """Runs the jobs that it is sent, whatever function a ticket names: nothing in the store is ever executed."""
        assert self._horses_line
        try:
            # A horse hears of its worker's death only if no other process holds the worker's end of its line.
            for line in self._workers_lines:
                line.close()
            Stall(self._store, self._guard, self._horses_line, lambda: self._stop_requested).run()
        except BaseException:
            log.exception("The work horse failed")
            os._exit(1)

    def _new_horse(self, job: Ticket, queue: Queue) -> Horse:
        line, self._horses_line = socket.socketpair()
        self._workers_lines = [line, *(horse.line for horse in self._horses)]
        with self._horses_line:
            self.fork_work_horse(job, queue)
        self._horses.append(horse := Horse(self.horse_pid, line))
        return horse

    def _has_room(self) -> bool:
        held = [len(horse.leases) for horse in self._horses if horse.leases]
        if sum(held) <= self._most_jobs // 2:
            self._most_jobs = MOST_JOBS
        idle = not any(horse.computing for horse in self._horses)
        return len(held) < MOST_HORSES and sum(held) < self._most_jobs and idle

    def _make_room(self, lease: Lease) -> None:
        """The job goes back to the queue, and the worker holds no more than it does now until half of those end."""
        if not (others := sum(len(horse.leases) for horse in self._horses)):
            self._note_crash(lease, "it could not get the memory or threads that it needs")
            return
        self._most_jobs = others
        log.warning("Memory or threads are short with %d jobs, so the others stay queued", others)
        with self._outage_tolerated():
            self._store.leases.hand_back(lease)

    def _tend(self, seconds: float, leaving: bool = False) -> None:
        """Waits so long for news from the horses."""
        select.select([horse.line for horse in self._horses], [], [], seconds)
        self.heartbeat()
        for horse in list(self._horses):
            ended, now = horse.update(), time.monotonic()
            while horse.failed:
                self._note_crash(horse.failed.pop(), "it met an error, which the worker's log has")
            while horse.crowded_out:
                self._make_room(horse.crowded_out.pop())
            if ended:
                self._horses.remove(horse)
                self._take_back_from(horse)
                continue
            if leaving or (horse.leases and horse.leases.keys() <= self._lost):
                horse.kill_at, horse.takes_more = min(horse.kill_at, now + LEAVE_SECONDS), False
                horse.send(signal.SIGTERM)
            if now > min(horse.kill_at, horse.frozen_since + self._store.leases.seconds):
                horse.send(signal.SIGKILL)

    def _take_back_from(self, horse: Horse) -> None:
        """Jobs that were only waiting did not cause a crash, unless all of them were."""
        suspects = set() if horse.kill_at < math.inf else horse.computing or horse.leases.keys()
        for token, lease in horse.leases.items():
            if token in suspects:
                self._note_crash(lease, horse.cause_of_death, alone=token in horse.computing and len(horse.leases) > 1)
            else:
                with self._outage_tolerated():
                    self._store.leases.hand_back(lease)

    def _note_crash(self, lease: Lease, cause: str, alone: bool = False) -> None:
        log.warning("The job crashed: %s", cause, extra={"job": lease.job_id})
        with self._outage_tolerated():
            self._store.leases.crashed(lease, cause, alone)

    @contextmanager
    def _outage_tolerated(self) -> Iterator[None]:
        """Whatever is skipped is done later, by a heartbeat or by a lease running out."""
        try:
            yield
        except (Unavailable, redis.RedisError) as error:
            if not self._store_down:
                self._store_down = True
                log.warning("Waiting for the store: %s", error.__cause__ or error)
        except NewerFormat as error:
            self.refusal, self._stop_requested = error, True
