"""Real stores: the embedded Valkey, and the system's Redis. Both have `url`, `start()` and `kill()`."""

import select
import socket
import socketserver
import subprocess
from contextlib import contextmanager, suppress

import redis

from levelwise_worker.embedded import EmbeddedStore
from tests.support.disciplines import LoopbackServer
from tests.support.processes import free_port, send, wait_until
from tests.support.tools import program


class KillableStore(EmbeddedStore):
    def kill(self):
        send(self.pid)
        wait_until(lambda: not self.alive())


class RedisServer:
    def __init__(self, folder, settings=()):
        self._folder, self._settings, self.port = folder, settings, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"

    def start(self):
        settings = f"--bind 127.0.0.1 --port {self.port} --appendonly yes --appendfsync always".split()
        settings += ["--repl-diskless-sync-delay", "0", *self._settings]
        self._process = subprocess.Popen(
            [program("redis-server"), *settings], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        self.pid = self._process.pid
        wait_until(self._answers)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        assert self._process.poll() is None, "redis-server did not start"
        with suppress(redis.ConnectionError), redis.Redis.from_url(self.url) as client:
            return client.ping()


@contextmanager
def redis_server(folder, *settings):
    server = RedisServer(folder, settings)
    server.start()
    try:
        yield server
    finally:
        server.kill()


class Address(LoopbackServer):
    """One address for a primary and its replica. As with DNS, a failover moves new connections only."""

    def __init__(self, primary, replica):
        super().__init__(_Relay)
        self.primary, self._replica, self.url = primary, replica, f"redis://127.0.0.1:{self.server_port}"
        with redis.Redis.from_url(replica.url) as client:
            client.replicaof("127.0.0.1", primary.port)

    def fail_over(self):
        with redis.Redis.from_url(self.primary.url) as old, redis.Redis.from_url(self._replica.url) as new:
            wait_until(lambda: old.info("replication").get("slave0", {}).get("state") == "online")
            old.execute_command("FAILOVER")
            wait_until(lambda: new.role()[0] == b"master")
        self.primary, self._replica = self._replica, self.primary


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.primary.port)) as behind:
            other = {self.request: behind, behind: self.request}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(2**16):
                other[ready].sendall(data)


@contextmanager
def failing_over(primary, replica):
    address = Address(primary, replica)
    address.start()
    try:
        yield address
    finally:
        address.stop()


def compact_log(client):
    client.bgrewriteaof()
    wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"])


STORES = {"valkey": KillableStore, "redis": redis_server}
