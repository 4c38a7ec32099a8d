"""The examples that wrap real programs, against answers that owe nothing to their configs."""

import numpy as np
import pytest

from benchmarks.xfoil import xfoil
from levelwise import solve
from levelwise.jobfile.model import read_job
from levelwise.protocols.executable.service import ExecutableService
from tests.support.processes import ROOT
from tests.support.remote import ask
from tests.support.tools import program


def test_xfoil_agrees_with_thin_airfoil_theory_and_says_why_it_fails():
    program("xfoil"), program("cc")
    point = {"thickness": 0.1, "camber": 0.02, "lift_coefficient": 0.5, "reynolds": 1e6}
    with xfoil() as service:
        outputs = ask(service, point).outputs
        failure = ask(service, point | {"lift_coefficient": 1.9}).failure
    # Theory gives the moment of NACA 24xx; the drag lies between a laminar and a turbulent plate's.
    assert outputs["moment"] == pytest.approx(-0.053, abs=0.005)
    assert 2 * 1.328 / 1e3 < outputs["profile_drag"] < 2 * 0.074 / 1e6**0.2
    assert "Convergence failed" in failure


def test_ngspice_agrees_with_the_filters_transfer_function():
    program("ngspice")
    outputs = ask(ExecutableService(ROOT / "examples/ngspice/filter.toml"), {"r1": 8, "r2": 12, "c1": 40}).outputs

    def gain(hertz):
        s = 2j * np.pi * hertz
        return -20 * np.log10(abs(1 + s * 10e-9 * 20e3 + s**2 * 8e3 * 12e3 * 40e-9 * 10e-9))

    expected = {"peak": gain(np.geomspace(10, 1e5, 801)).max(), "passband": gain(1e3), "stopband": gain(1e4)}
    assert {name: values.item() for name, values in outputs.items()} == pytest.approx(expected, abs=1e-3)


def test_an_led_is_calibrated_to_the_figures_that_its_measurements_were_made_from():
    program("ngspice")
    folder = ROOT / "examples/led"
    result = solve(read_job(folder / "job.yaml").job_document(), {"led": folder / "led.toml"})
    assert result.outcome == "converged" and 0.5 < result.fit.scatter < 1.5
    for name, truth in {"decades": -18, "ideality": 2.6, "resistance": 0.35, "band_gap": 3.4}.items():
        [error] = result.fit.std_errors[name]
        assert abs(result.variables[name][0] - truth) < 3 * error < 0.05 * abs(truth)
