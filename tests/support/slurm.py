"""A real Slurm of one node, on loopback, with its own key, ports and folders."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.processes import free_port, wait_until
from tests.support.tools import lacking, program


def _settings(folder, host):
    user = getpass.getuser()
    return {
        "ClusterName": "test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        # The daemons then listen at the host name's address alone.
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": user,
        "SlurmdUser": user,
        "AuthInfo": f"socket={folder}/socket",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "MailProg": "/bin/true",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_min_interval=0",
        "SlurmdParameters": "config_overrides",
        "KillWait": 1,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=4",
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "CANCEL",
        "PartitionName": "main Nodes=ALL Default=YES MaxTime=10 GraceTime=60\n"
        "PartitionName=urgent Nodes=ALL PriorityTier=2",
    }


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


@contextmanager
def cluster(monkeypatch):
    daemons = {name: program(name, f"/usr/sbin/{name}") for name in ("munged", "slurmctld", "slurmd")}
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        lacking("a host name that stands for a loopback address, for Slurm to listen on")
    with ExitStack() as stack:
        # Not under pytest's own folder, whose path may be too long for a Unix socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(64))
        settings = _settings(folder, socket.gethostname().partition(".")[0])
        (folder / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        log = stack.enter_context((folder / "log").open("w"))

        def start(name, *flags):
            process = stack.enter_context(subprocess.Popen([daemons[name], *flags], stdout=log, stderr=log))
            stack.callback(process.terminate)

        files = {"socket": "socket", "key-file": "key", "pid-file": "munged.pid", "seed-file": "seed"}
        start("munged", "--foreground", "--force", *(f"--{flag}={folder / name}" for flag, name in files.items()))
        wait_until((folder / "socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == ["idle"])
        try:
            yield
        finally:
            slurm("scancel", "--partition=main")
            wait_until(lambda: not slurm("squeue", "--noheader"))
