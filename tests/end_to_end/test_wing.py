"""The wing's physics, and `levelwise demo`."""

import json
import re
import signal
from contextlib import contextmanager

import httpx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from levelwise import Client
from levelwise_app.demo import wing
from tests.end_to_end.commands import command
from tests.end_to_end.wing_reference import DESIGN, analyse, design_entries, optimum

AT_REST = {"span": np.array([40.0]), "deflection": np.zeros(wing.STATIONS), "torsion": np.zeros(wing.STATIONS)}


def test_an_elliptic_wing_has_prandtls_lift_and_induced_drag(monkeypatch):
    monkeypatch.setattr(wing, "chords", lambda span: 4 * wing.AREA / (np.pi * span) * np.sqrt(1 - wing.CENTRES**2))
    monkeypatch.setattr(wing, "SECTION_DRAG", 0)
    found = wing.lifting_line(AT_REST | {"twist": np.full(wing.TWIST_POINTS, 4.0)})
    force, aspect = wing.DENSITY * wing.SPEED**2 / 2 * wing.AREA, 40**2 / wing.AREA
    lift = wing.LIFT_SLOPE * np.radians(4) / (1 + wing.LIFT_SLOPE / (np.pi * aspect))
    assert found["lift"] / force == pytest.approx(lift, rel=1e-3)
    assert found["drag"] / force - wing.AIRFRAME_DRAG == pytest.approx(lift**2 / (np.pi * aspect), rel=1e-3)


def test_a_uniform_beam_bends_as_the_textbook_says(monkeypatch):
    monkeypatch.setattr(wing, "chords", lambda span: np.full(wing.STATIONS, 3.0))
    monkeypatch.setattr(wing, "SWEEP", 0.0)
    monkeypatch.setattr(wing, "LIFT_ARM", 0.0)
    found = wing.box_beam(AT_REST | {"wall": np.full(wing.STATIONS, 10.0), "load": np.full(wing.STATIONS, 1e3)})
    width, height = 3 * wing.BOX_WIDTH, 3 * wing.BOX_HEIGHT
    inertia = 2 * width * 0.01 * (height / 2) ** 2 + 2 * 0.01 * height**3 / 12
    assert found["deflection"][-1] == pytest.approx(1e3 * 20**4 / (8 * wing.YOUNG * inertia), rel=5e-3)
    assert found["stress"][0] * 1e6 == pytest.approx(wing.PULL_UP * 1e3 * 20**2 / 2 * (height / 2) / inertia)


@pytest.mark.parametrize("discipline", wing.disciplines, ids=lambda discipline: discipline.name)
def test_derivatives_agree_with_central_differences(discipline):
    rng, state = np.random.default_rng(0), analyse(design_entries("start"))
    at = {name: np.atleast_1d(state[name]) for name in discipline._description.inputs}
    step = {name: 1e-6 * values * rng.normal(size=len(values)) for name, values in at.items()}
    above, below = (discipline.evaluate({name: at[name] + sign * step[name] for name in at}) for sign in (1, -1))
    jacobian = discipline.jacobian(at)
    for output in above:
        predicted = sum(block @ step[name] for name, block in jacobian[output].items())
        assert_allclose(predicted, (above[output] - below[output]) / 2, rtol=1e-5)


@contextmanager
def demo(folder, *flags):
    """The demo among files whose names are our packages'. Checks that it leaves no process behind."""
    for name in ("app.py", "worker.py"):
        (folder / name).write_text("raise SystemExit('shadowed')")
    (folder / "tmp").mkdir()
    with command(folder, "demo", *flags, TMPDIR=str(folder / "tmp")) as process:
        line = process.line_with("dashboard")
        assert len(process.started) >= 6
        yield process, line


def test_the_demo_finds_the_optimum_that_scipy_finds(tmp_path):
    with demo(tmp_path, "--json", "--keep-open") as (process, line):
        job = json.loads(line)
        assert "<html" in httpx.get(job["dashboard"], trust_env=False).text
        # The optimum is flat: the default tolerance fixes the fuel to ten digits, but the twist to about five.
        with Client(job["dashboard"], token="") as client:
            tight = client.wait(client.submit(wing.job | {"options": {"optimality_tolerance": 1e-8}})["id"])
        process.send_signal(signal.SIGINT)
    assert (process.returncode, job["outcome"]) == (0, "converged")
    assert not list((tmp_path / "tmp").iterdir())
    expected = optimum()
    assert job["objective"] == pytest.approx(expected["fuel"], rel=1e-7)
    for name in (*DESIGN, "load", "deflection"):
        assert_allclose(job["result"]["variables"][name], expected[name], rtol=1e-3)
        assert_allclose(tight.variables[name], expected[name], rtol=1e-5)


@pytest.mark.slow
def test_the_demo_shows_progress_and_the_design_and_then_ends(tmp_path):
    with demo(tmp_path) as (process, _):
        shown = process.stdout.read()
    assert process.returncode == 0
    assert re.search(r"^ +2 +\d+\.\d+ ", shown, re.M)
    assert "\nconverged: violation" in shown
    assert re.search(r"^span +43\.92 m", shown, re.M)
    assert not list((tmp_path / "tmp").iterdir())


def test_a_killed_demo_leaves_no_process(tmp_path):
    with demo(tmp_path, "--keep-open") as (process, _):
        process.kill()
    assert process.returncode == -signal.SIGKILL
