"""Real FMUs, built by PythonFMU and by gcc."""

import subprocess
import sys
import zipfile
from math import exp
from pathlib import Path

import pytest
from pytest import approx

from levelwise import JobError, solve
from levelwise.formulation.units import conversion
from levelwise.protocols.loading import load_service
from tests.protocols.compiled_fmus import compiled, packed
from tests.support.disciplines import serving_file
from tests.support.remote import ask, connected, run


def built(builder, source, folder):
    command = [sys.executable, "-m", builder, "build", "-f", Path(__file__).with_name("fmus") / source, "-d", folder]
    subprocess.run(command, check=True, capture_output=True)
    return next(folder.glob("*.fmu"))


@pytest.fixture(scope="module")
def tank_file(tmp_path_factory):
    return built("pythonfmu", "tank.py", tmp_path_factory.mktemp("tank"))


@pytest.fixture(scope="module")
def tank(tank_file):
    with serving_file(tank_file, "--outputs", "volume", "torque", "steps") as served, connected(served.url) as service:
        yield service


def test_units_defaults_and_arrays_come_from_the_fmu(tank):
    inputs, outputs = tank.description.inputs, tank.description.outputs
    assert {name: quantity.default for name, quantity in inputs.items()} == {"rate": [0.5], "feed": [1, 2]}
    assert conversion(inputs["feed"].units, "L/s").scale == approx(1000)
    assert conversion(inputs["rate"].units, "1/min").scale == approx(60)
    assert conversion(outputs["torque"].units, "kN*m").scale == approx(1e-3)


def test_each_call_runs_the_default_experiment_afresh(tank):
    for rate in (0.5, 2, 0.5):
        outputs = ask(tank, {"rate": rate, "feed": [3, 1]}).outputs
        assert (outputs["volume"], outputs["steps"]) == (approx(4 / rate * (1 - exp(-2 * rate))), 4)


def test_an_error_or_a_discarded_step_is_a_failed_analysis(tank):
    assert "the drain runs backwards" in ask(tank, {"rate": -1, "feed": [1, 1]}).failure
    assert "step from t = 0.5 failed" in ask(tank, {"rate": 0.01, "feed": [150, 0]}).failure
    assert ask(tank, {"rate": 1, "feed": [1, 1]}).failure is None


def test_a_job_on_the_arrays_of_fmi_3(tmp_path):
    job = {
        "variables": {"stretch": {"units": "m", "lower": 0}},
        "disciplines": ["springs"],
        "objective": {"maximize": {"stretch": [1, 1, 1]}},
        "constraints": {"force": {"upper": 0.2, "units": "kN"}},
    }
    result = run(job, {"springs": load_service(str(built("pythonfmu3", "springs.py", tmp_path)))})
    assert (result.outcome, result.variables["stretch"]) == ("converged", approx([0.02, 0.01, 0.005]))


def test_a_file_that_cannot_run_here_is_refused(tank_file, tmp_path):
    (tmp_path / "text.fmu").write_text("no archive")
    with zipfile.ZipFile(tank_file) as whole, zipfile.ZipFile(tmp_path / "foreign.fmu", "w") as foreign:
        foreign.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
        foreign.writestr("binaries/win32/Tank.dll", "")
    for name, words in (("text.fmu", "not an FMU"), ("foreign.fmu", "no binary for")):
        with pytest.raises(JobError, match=words):
            load_service(str(tmp_path / name))


def test_an_fmi_3_model_that_ends_early_has_failed(tmp_path):
    drop = load_service(str(built("pythonfmu3", "drop.py", tmp_path)))
    assert "ended the simulation in the step from t = 0.5" in ask(drop, {"start": 4}).failure
    assert ask(drop, {"start": 30}).outputs["height"] == 10
    assert ask(drop, {"start": 20}).outputs["height"] == 0


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("lag"))


def test_it_runs_at_its_declared_step_and_a_crash_is_a_failed_analysis(library, tmp_path):
    lag = load_service(packed(library, tmp_path / "lag.fmu", stop=10))
    assert "ended its process (Aborted" in ask(lag, {"u": -200, "rate": 1}).failure
    # Euler's method is unstable here at any step above 0.004.
    assert ask(lag, {"u": 3, "rate": 500}).outputs == {"y": approx(3), "steps": 10_000}


def test_a_model_for_exchange_that_ends_itself_is_used_with_a_warning(library, tmp_path):
    lag = load_service(packed(library, tmp_path / "lag.fmu", kind="ModelExchange"))
    whole, cut = (ask(lag, {"u": u, "rate": 1}) for u in (1, 10))
    assert (whole.outputs["y"], whole.warnings) == (approx(1 - exp(-1), rel=1e-4), ())
    assert 5 < cut.outputs["y"] < 5.01 and "before its stop time" in cut.warnings[0]


def test_two_at_once_of_which_one_warns(library, tmp_path, monkeypatch):
    files = packed(library, tmp_path / "quiet.fmu"), packed(compiled(tmp_path, "-DWARNS"), tmp_path / "loud.fmu")
    # Another discipline's thread may be using relative paths.
    monkeypatch.setattr("os.chdir", None)
    job = {
        "disciplines": [{"use": name, "rename": {"y": name, "steps": f"{name}_steps"}} for name in ("quiet", "loud")],
        "variables": {"u": {"start": 1}},
        "study": {"kind": "grid", "over": {"u": list(range(10))}},
    }
    designs = solve(job, files).designs
    assert [design.outputs["loud"][0] for design in designs] == approx([u * (1 - 0.999**1000) for u in range(10)])


PRESSURE = 'kg="1" m="-1" s="-2"'


@pytest.mark.parametrize(
    ("unit", "base", "relative", "target", "two_is"),
    [
        ("ton", 'kg="1" factor="1000"', False, "kg", 2000),
        ("gal", 'm="3" factor="0.00454609"', False, "L", 9.09218),
        ("psi", f'{PRESSURE} factor="6894.757" offset="101325"', False, "kPa", 115.114514),
        ("psi", f'{PRESSURE} factor="6894.76"', False, "psi", 2),
        ("barg", f'{PRESSURE} factor="1e5" offset="101325"', False, "bar", 3.01325),
        ("barg", f'{PRESSURE} factor="1e5" offset="101325"', True, "bar", 2),
        ("barg", f'{PRESSURE} factor="1e5" offset="101325"', False, "barg", 2),
        ("kNm", 'kg="1" m="2" s="-2" factor="1000"', False, "N*m", 2000),
        ("degC", 'K="1" offset="273.15"', False, "degF", 35.6),
        ("Re", 'K="1" factor="1.25" offset="273.15"', False, "degC", 2.5),
        ("K", 'K="1"', True, "delta_degF", 3.6),
        ("rpm", 's="-1" factor="0.10471975511966"', False, "rev/min", 2),
        ("permil", 'factor="1e-3"', False, "%", 0.2),
        ("K", 'K="1"', True, "degC", None),
        ("ton", 'kg="1" factor="1000"', False, "ton", None),
        ("ton", 'kg="1" factor="1000"', False, "m", None),
    ],
)
def test_a_unit_is_what_the_fmu_defines(library, tmp_path, unit, base, relative, target, two_is):
    described = {"unit": unit, "definition": f"<BaseUnit {base}/>", "relative": str(relative).lower()}
    units = load_service(packed(library, tmp_path / "lag.fmu", **described)).description.outputs["y"].units
    if two_is is None:
        with pytest.raises(ValueError):
            conversion(units, target)
    else:
        assert (conversion(units, target)(2), conversion(target, units)(two_is)) == approx((two_is, 2))


@pytest.mark.parametrize(
    ("unit", "base", "formula", "units", "value"),
    [
        ("ton", 'kg="1" factor="1000"', "y * y", "kg**2", 4e6),
        ("ton", 'kg="1" factor="1000"', "1 / y", "1/kg", 5e-4),
        ("barg", f'{PRESSURE} factor="1e5" offset="101325"', "y - y / 2", "bar", 1),
    ],
)
def test_a_job_may_name_a_defined_unit_and_reckon_with_it(library, tmp_path, unit, base, formula, units, value):
    job = {
        "disciplines": ["lag"],
        "variables": {"u": {"start": 2}},
        "parameters": {"rate": 1000},
        "formulas": {"z": {"formula": formula, "units": units}},
        "constraints": {"y": {"upper": 1.5, "units": unit}},
        "study": {"kind": "analysis"},
    }
    result = solve(job, [packed(library, tmp_path / "lag.fmu", unit=unit, definition=f"<BaseUnit {base}/>")])
    assert (result.violation, result.outputs["z"]) == (approx(0.5), approx([value]))
