"""Peers' results from earlier runs, kept for as long as the peer and the problems stay the same."""

import hashlib
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from benchmarks.cutest.measure import SOLVERS, Measured
from benchmarks.problems.program import Judgement

BENCHMARKS = Path(__file__).parents[1]
FOLDER = BENCHMARKS.parent / "reports/cutest"
SOURCES = [
    "cutest/peers",
    "cutest/measure",
    *(f"problems/{name}" for name in ("counted", "cutest", "program", "variants")),
]


def recall(suite: str, solver: str) -> dict[str, Measured]:
    if not SOLVERS[solver].package or not (path := _path(suite, solver)).exists():
        return {}
    rows = json.loads(path.read_text())
    return {name: Measured(**row | {"judgement": Judgement(**row["judgement"])}) for name, row in rows.items()}


def keep(suite: str, solver: str, column: dict[str, Measured]) -> None:
    if SOLVERS[solver].package:
        FOLDER.mkdir(parents=True, exist_ok=True)
        rows = {name: asdict(row) for name, row in (recall(suite, solver) | column).items()}
        draft = _path(suite, solver).with_suffix(".draft")
        draft.write_text(json.dumps(rows))
        draft.replace(_path(suite, solver))


def _path(suite: str, solver: str) -> Path:
    versions = [version(package) for package in ("numpy", "optiprofiler", str(SOLVERS[solver].package))]
    sources = [(BENCHMARKS / f"{name}.py").read_text() for name in SOURCES]
    digest = hashlib.sha256("\0".join(versions + sources).encode()).hexdigest()
    return FOLDER / f"{suite}-{solver}-{digest[:12]}.json"
