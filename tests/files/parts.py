"""A mesher and two solvers that pass a file, as functions and as programs."""

import json
from collections import Counter

from levelwise import Discipline, call_folder

FILE = {"kind": "file"}
# The optimum is at a = 0.5 and b = 1.5.
JOB = {
    "disciplines": ["mesher", "stress", "heat"],
    "variables": {"a": {"start": 3}, "b": {"start": 3}},
    "objective": {"minimize": "cost"},
    "constraints": {"warmth": {"upper": 2}},
}
ANALYSIS = JOB | {"study": {"kind": "analysis"}}


class Parts:
    """`runs` has the inputs of each run. With `stamped`, no two meshes are alike, as if they held the time."""

    def __init__(self, stamped=False, before=lambda name: None, version=None):
        self.runs, self._stamped, self._before = {"mesher": [], "stress": [], "heat": []}, stamped, before
        self.all = [
            Discipline("mesher", {"a": 1}, {"mesh": FILE}, self._mesh, version=version),
            Discipline("stress", {"mesh": FILE, "b": 1}, {"cost": 1, "field": FILE}, self._stress, version=version),
            Discipline("heat", {"mesh": FILE, "b": 1, "a": 1}, {"warmth": 1}, self._heat, version=version),
        ]

    def repeats(self, name):
        return sum(Counter(self.runs[name]).values()) - len(set(self.runs[name]))

    def _note(self, name, *inputs):
        self._before(name)
        self.runs[name].append(inputs)

    def _mesh(self, given):
        self._note("mesher", a := float(given["a"][0]))
        (path := call_folder() / "part.msh").write_text(json.dumps([a, self._stamped * len(self.runs["mesher"])]))
        return {"mesh": path}

    def _stress(self, given):
        assert given["mesh"].name == "part.msh"
        self._note("stress", a := json.loads(given["mesh"].read_text())[0], b := float(given["b"][0]))
        # Its copy is its own.
        given["mesh"].write_text("spoilt")
        (path := call_folder() / "field.txt").write_text(json.dumps([a, b]))
        return {"cost": (a - 1) ** 2 + (b - 2) ** 2 + 0.1 * (a - b + 1) ** 4, "field": path}

    def _heat(self, given):
        self._note("heat", a := json.loads(given["mesh"].read_text())[0], b := float(given["b"][0]))
        assert a == given["a"][0]
        return {"warmth": a + b}


def program(folder, name, script, **config):
    """The path of a config whose command is a shell script."""
    (path := folder / f"{name}.json").write_text(json.dumps({"command": ["sh", "-c", script], **config}))
    return path


def programs(folder, **config):
    """The mesh holds `a`, and the solver prints it. Each run of the mesher adds a line to the log."""
    (log := folder.parent / f"{folder.name}-meshed").touch()
    mesher = program(
        folder,
        "mesher",
        "mkdir out; echo {{a}} > out/part.msh; echo >> $LOG",
        inputs={"a": {}},
        outputs={"mesh": FILE | {"file": "out/part.msh"}},
        environment={"LOG": str(log)},
        **config,
    )
    solver = program(
        folder,
        "solver",
        "echo size: $(cat in.msh); echo {{b}} > field.txt",
        inputs={"b": {}, "mesh": FILE | {"file": "in.msh"}},
        outputs={"size": {"after": "size:"}, "field": FILE | {"file": "field.txt"}},
        **config,
    )
    return [mesher, solver], log


def kept_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and path.name != "name"]
