"""Writes a journal for later versions to open: run this file with a release installed, and give it a name.

What it wrote is never changed. Nor are the files and jobs below, since their fingerprints are in it.
"""

import json
import sys
import tempfile
from pathlib import Path

from levelwise import solve

KEPT = Path(__file__).parent / "kept"
FILES = {
    "parts.py": """
from pathlib import Path
from levelwise import Discipline

HERE = Path(__file__).parent

def evaluate(v):
    if v["y"][0] > 7 and (HERE / "broken").exists():
        raise RuntimeError("no licence")
    miss = v["y"] - float((HERE / "goal.dat").read_text())
    return {"f": miss**2 + miss**4}

bowl = Discipline("bowl", {"y": 1}, {"f": 1}, evaluate, version="1")
""",
    "goal.dat": "5\n",
    "line.awk": 'BEGIN { printf "Y = %.17g\\n", 2 * x + 1 }\n',
    "line.toml": """
command = ["sh", "line.sh", "{{x}}"]
files = ["line.awk"]
inputs = { x = 1 }
outputs = { y = { after = "Y =" } }
""",
    "line.sh": 'awk -v x="$1" -f line.awk\n',
}
JOB = {"variables": {"x": {"start": 0}}, "disciplines": ["line", "bowl"], "objective": {"minimize": "f"}}
JOBS = {
    "converged": JOB | {"variables": {"x": {"start": 1}}},
    "limit": JOB | {"options": {"max_iterations": 2}},
    "study": JOB | {"study": {"kind": "grid", "over": {"x": [1.5, 2.5, 3.5]}}},
}


def write_files(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return [folder / "line.toml", f"{folder}/parts.py:bowl"]


def main(name):
    KEPT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        disciplines, results = write_files(Path(folder)), {}
        for label, job in JOBS.items():
            if label == "study":
                Path(folder, "broken").touch()
            results[label] = solve(job, disciplines, journal=KEPT / f"{name}.journal").model_dump(mode="json")
    (KEPT / f"{name}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
