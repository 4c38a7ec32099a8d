"""Types the tutorial's commands, in order, and checks what it says of them."""

import re
import shlex
import shutil
import signal
from contextlib import ExitStack
from string import Template

import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

from examples.lamp import cooling
from tests.end_to_end.commands import command, ran
from tests.support.processes import ROOT, free_port
from tests.support.tools import program

EXAMPLE = ROOT / "examples" / "lamp"
FENCES = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.M | re.S)


def lines_in(*languages):
    return [line for language, text in FENCES if language in languages for line in text.splitlines()]


def typed(folder, servers):
    """What each command printed. The ports are free ones."""
    ports = {port: str(free_port()) for port in ("8000", "8101", "8102")}
    shell, printed = {"LEVELWISE_PORT": ports["8000"], "LEVELWISE_URL": f"http://127.0.0.1:{ports['8000']}"}, {}
    for line in lines_in("sh"):
        if exported := re.fullmatch(r"export (\w+)=(.*)", line):
            shell[exported[1]] = exported[2]
            continue
        name, call, background = re.fullmatch(r"(?:(\w+)=\$\()?levelwise (.*?)\)?( &)?", line).groups()
        words = shlex.split(Template(re.sub(r"810\d", lambda port: ports[port[0]], call)).substitute(shell))
        if background:
            server = servers.enter_context(command(folder, *words, **shell))
            servers.callback(server.terminate)
            server.line_with("Serving")
            continue
        if "--keep-open" in words:
            with command(folder, *words, **shell) as process:
                process.line_with("stays open")
                process.send_signal(signal.SIGINT)
                process.finish()
        else:
            process = ran(folder, *words, **shell)
        assert process.returncode == 0, (line, process.out, process.err)
        printed[call] = process.out
        if name:
            shell[name] = process.out.strip()
    return printed


def lightest(heat):
    """With both limits active, the heat is fixed, and the gap alone is free."""

    def mass(gap):
        height = brentq(lambda height: cooling.shed(100 - 25 - 2.5 * heat, height, gap) - heat, 1e-3, 0.1)
        return 2.7e6 * cooling.SIDE**2 * (cooling.BASE + height * cooling.FIN / (gap + cooling.FIN))

    return minimize_scalar(mass, bounds=(0.005, 0.015), options={"xatol": 1e-7}).fun


def numbers_by_label(lines):
    rows = [re.fullmatch(r"(\w+(?: +(?:lower|upper))?) +(-?[\d.]+)\b.*", line) for line in lines]
    return {" ".join(row[1].split()): float(row[2]) for row in rows if row}


def test_the_files_shown_are_the_examples():
    own = {line for file in EXAMPLE.iterdir() if file.is_file() for line in file.read_text().splitlines()}
    assert set(lines_in("python", "spice", "toml", "yaml")) - own == set()


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_the_commands_give_what_the_text_says(tmp_path):
    program("ngspice")
    shutil.copytree(EXAMPLE, folder := tmp_path / "lamp", ignore=shutil.ignore_patterns(".levelwise"))
    with ExitStack() as servers:
        printed = typed(folder, servers)

    shown, found = numbers_by_label(lines_in("text")), numbers_by_label(printed["run job.yaml"].splitlines())
    assert len(shown) == 11
    assert {label: found[label] for label in shown} == pytest.approx(shown, rel=2e-2)
    assert found["mass"] == pytest.approx(lightest(found["heat"]), rel=1e-5)
    assert "nothing is called" in printed["run job.yaml --keep-open"]

    front = pd.read_csv(folder / "front.csv").sort_values("outputs.mass")
    assert len(front) == 9 and front["feasible"].all() and front["outputs.light"].is_monotonic_increasing
    assert front.query("`outputs.light` > 1030")["variables.resistance"].max() == pytest.approx(2)

    seasons = printed["run seasons.yaml"]
    assert numbers_by_label(seasons.splitlines())["objective"] == pytest.approx(61.5, abs=0.05)
    assert re.search(r"light +summer\ntemperature +summer\nefficacy +summer", seasons)

    lamp = pd.read_csv(folder / "lamp.csv", index_col="name")
    assert tuple(lamp.loc["mass", ["value", "units"]]) == (pytest.approx(found["mass"], rel=1e-5), "g")
    assert lamp.loc["light", "multiplier"] == pytest.approx(shown["light lower"], rel=2e-2)
    assert lamp.loc["ambient", "sensitivity"] == pytest.approx(shown["ambient"], rel=2e-2)
    assert re.search(r"reused\ncircuit +0 +0 +[1-9]\d*\ncooling +0 +0 +[1-9]", printed["submit shared.yaml"])
