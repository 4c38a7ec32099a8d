"""The direction of imports, and the public names, as docs/architecture.md gives them."""

import ast
import inspect
from operator import attrgetter

import pytest

import levelwise
from tests.support.processes import ROOT

# Every release adds to these and removes nothing. Arguments after "*" are taken by keyword only.
PROMISED = {
    "solve": "job disciplines * on_event threads journal files",
    "call_folder": "",
    "Discipline": "name inputs outputs evaluate jacobian hessian * version concurrency",
    "ServerError": "message status",
    "Client": "url token * patience",
    "Client.ready": "",
    "Client.add_discipline": "name url * replace settings",
    "Client.disciplines": "",
    "Client.discipline": "name",
    "Client.health": "name",
    "Client.remove_discipline": "name",
    "Client.submit": "job * start_from replace idempotency_key",
    "Client.check": "job * start_from replace",
    "Client.jobs": "status limit",
    "Client.job": "job_id",
    "Client.document": "job_id",
    "Client.wiring": "job_id",
    "Client.rows": "job_id",
    "Client.design_job": "job_id design",
    "Client.wait": "job_id timeout",
    "Client.cancel": "job_id",
    "Client.resume": "job_id * refresh limits",
    "Client.delete": "job_id",
    "Client.events": "job_id after * follow",
    "Client.iterates": "job_id after * follow",
    "Client.calls": "job_id after * follow",
    "Client.designs": "job_id after * follow",
    "Client.run_files": "name run",
    "Client.stream": "job_id after",
    "Client.event": "job_id seq",
    "Client.csv": "job_id table",
    "Client.report": "job_id",
    "Client.save_files": "job_id folder * design",
    "Client.close": "",
}


def imported_by(folder):
    nodes = [node for file in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))]
    assert nodes
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    return modules | {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("worker", "levelwise_app"),
        ("app/levelwise_app/demo", "levelwise_app.cli"),
        ("levelwise", "levelwise_app levelwise_worker redis rq"),
        ("levelwise/evaluation", "levelwise.protocols levelwise.methods"),
        ("levelwise/methods", "levelwise.protocols time logging socket"),
    ],
)
def test_imports_run_one_way(folder, barred):
    prefixes = tuple(f"{name}." for name in barred.split())
    assert [module for module in imported_by(folder) if f"{module}.".startswith(prefixes)] == []


def test_numerics_knows_nothing_of_jobs():
    ours = {module for module in imported_by("levelwise/numerics") if module.startswith("levelwise")}
    assert [module for module in ours if not module.startswith("levelwise.numerics")] == []


def test_the_exported_names():
    assert levelwise.__all__ == [
        "Client",
        "Discipline",
        "JobError",
        "Result",
        "ServerError",
        "call_folder",
        "scipy_method",
        "solve",
    ]
    methods = {f"Client.{name}" for name in vars(levelwise.Client) if not name.startswith("_")}
    assert methods == {name for name in PROMISED if "." in name}


@pytest.mark.parametrize("name", PROMISED)
def test_promised_arguments_are_still_taken(name):
    arguments = inspect.signature(attrgetter(name)(levelwise)).parameters
    by_place, _, by_keyword = (part.split() for part in PROMISED[name].partition("*"))
    assert [argument for argument in arguments if argument != "self"][: len(by_place)] == by_place
    assert set(by_keyword) <= set(arguments)
