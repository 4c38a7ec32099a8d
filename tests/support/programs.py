"""A wrapped program that notes each of its runs, and ends when it is told to."""

import json

from tests.support.processes import is_running, wait_until

SCRIPT = """\
sleep 200 &
echo "$1 $$ $!" >> "$HOME_FOLDER/runs"
until [ -e "$HOME_FOLDER/go" ]; do sleep 0.05; done
kill $!
echo "the mesh" > mesh.log
[ "$1" = "-1.0" ] && echo "negative volume" && exit 3
echo "Y = $1"
"""


class Gated:
    """Gives y = x, and fails at x = -1."""

    def __init__(self, folder, **fields):
        self.folder, self.config, self.script = folder, folder / "gated.json", folder / "gated.sh"
        self.script.write_text(SCRIPT)
        (folder / "runs").touch()
        config = {
            "command": ["sh", "gated.sh", "{{x}}"],
            "environment": {"HOME_FOLDER": str(folder)},
            "inputs": {"x": 1},
            "outputs": {"y": {"after": "Y ="}},
        }
        self.config.write_text(json.dumps(config | fields))

    def runs(self):
        return [float(line.split()[0]) for line in (self.folder / "runs").read_text().splitlines()]

    def wait_for_runs(self, count):
        wait_until(lambda: len(self.runs()) >= count)

    def alive(self):
        """The inputs of the runs that still have a process."""
        lines = [line.split() for line in (self.folder / "runs").read_text().splitlines()]
        return [float(x) for x, *pids in lines if any(is_running(int(pid)) for pid in pids)]

    def go(self):
        (self.folder / "go").touch()


def chained(folder, **fields):
    """The config of a mesher and a solver, which give cells = y = x. They fail at x = -1 and x = -2."""
    (folder / "mesh.sh").write_text('[ "$1" = -1.0 ] && exit 4\necho "$1" > mesh\necho "CELLS = $1"\n')
    (folder / "solve.sh").write_text('echo solving\n[ "$(cat mesh)" = -2.0 ] && exit 5\necho "Y = $(cat mesh)"\n')
    config = {
        "commands": [["sh", "mesh.sh", "{{x}}"], ["sh", "solve.sh"]],
        "inputs": {"x": 1},
        "outputs": {"cells": {"after": "CELLS"}, "y": {"after": "Y"}},
    }
    (path := folder / "chained.json").write_text(json.dumps(config | fields))
    return path
