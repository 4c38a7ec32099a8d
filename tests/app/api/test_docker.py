"""Runs what the containers would run, as plain processes, each on a loopback port of its own."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.support.processes import ROOT, clean_environment, free_port, wait_until
from tests.support.tools import program

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
CHOSEN = {"LEVELWISE_TOKEN": "for-the-api", "LEVELWISE_DISCIPLINE_TOKEN": "for-disciplines"}


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


class Container:
    def __init__(self, name, ports, data_dir):
        self.name, self.service, self.ports = name, SERVICES[name], ports
        image = dict(pair.split("=") for pair in instruction("ENV").split())
        variables = {key: self.local(value) for key, value in (image | self.service.get("environment", {})).items()}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.place = {
            "cwd": data_dir if name == "redis" else ROOT,
            "env": clean_environment(**variables | {"PATH": path, "LEVELWISE_DATA_DIR": str(data_dir)}),
        }

    def local(self, text):
        text = re.sub(r"\$\{(\w+)[^}]*\}", lambda found: CHOSEN.get(found[1], ""), text.replace("0.0.0.0", "127.0.0.1"))

        def address(found):
            return f"//127.0.0.1:{self.ports[found[1]]}" if found[1] else str(self.ports[self.name])

        return re.sub(r"//(\w+):\d+|\b(?:8000|8100|6379)\b", address, text)

    def command(self):
        if self.name == "redis":
            return [*self.service["command"], "--bind", "127.0.0.1", "--port", str(self.ports["redis"])]
        entrypoint = self.service.get("entrypoint") or json.loads(instruction("ENTRYPOINT"))
        return [*entrypoint, *map(self.local, self.service["command"])]

    def healthy(self):
        of_image = ["CMD", *json.loads(instruction("HEALTHCHECK").partition("CMD")[2])]
        kind, *words = self.service.get("healthcheck", {}).get("test", of_image)
        command = [*(["sh", "-c"] if kind == "CMD-SHELL" else []), *map(self.local, words)]
        return subprocess.run(command, capture_output=True, **self.place).returncode == 0


@pytest.mark.slow
def test_the_compose_files_commands_solve_sellar(tmp_path):
    program("redis-server")
    ports = {name: free_port() for name in SERVICES}
    containers, processes = {name: Container(name, ports, tmp_path) for name in SERVICES}, {}
    assert not any(containers[name].healthy() for name in ("redis", "api", "sellar1"))
    with ExitStack() as stack:
        for name, container in containers.items():
            for needed in container.service.get("depends_on", {}):
                wait_until(containers[needed].healthy)
            processes[name] = stack.enter_context(subprocess.Popen(container.command(), **container.place))
            stack.callback(processes[name].terminate)
        assert processes["register"].wait(120) == 0
        submit = ["levelwise", "submit", "examples/docker/sellar.yaml"]
        ended = subprocess.run(submit, capture_output=True, text=True, **containers["register"].place)
        assert ended.returncode == 0 and "3.1833" in ended.stdout, ended
    assert {name: process.returncode for name, process in processes.items()} == dict.fromkeys(SERVICES, 0)


def test_the_image_is_not_root_and_its_context_holds_what_it_copies():
    assert int(instruction("USER")) > 0
    sources = {word for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.M) for word in line.split()[:-1]}
    assert sources == {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    assert all((ROOT / source).exists() for source in sources)
