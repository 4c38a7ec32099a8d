import math

import numpy as np
import pytest
from openmdao.utils.units import convert_units

from levelwise import Discipline, JobError, solve
from levelwise.formulation.units import conversion

OPENMDAO_PAIRS = """
    ft:m inch:mm NM:km nmi:mi Ang:nm AU:km ua:ly lbm:kg slug:lb t:ton oz:g me:kg lbf:kN psf:Pa psi:bar inHg32:atm
    inHg60:torr degF:degC degR:K degC:degK K:degF deg:rad rpm:rad/s rps:deg/s rev:arc_minute kn:ft/s knot:km/h
    hp:kW Btu:cal cali:J MMBtu:kW*h galUS:L galUK:m**3 wk:min d:h percent:unitless drag_count:percent kUSD:USD
    lbm/h/lbf:g/kN/s slug/ft**3:kg/m**3 1/s:Hz N*m:ft*lbf W/(m*K):Btu/(h*ft*degR) ph:lx USD/pax/NM:USD/pax/km
"""


@pytest.mark.parametrize("pair", OPENMDAO_PAIRS.split())
def test_conversions_agree_with_openmdaos_own(pair):
    source, target = pair.split(":")
    values = np.array([0.0, -40.0, 1234.5])
    converted = conversion(source, target)(values)
    assert converted == pytest.approx(convert_units(values, source, target), rel=1e-6, abs=0)
    assert conversion(source, target).inverse(converted) == pytest.approx(values, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "target", "scale"),
    [("m^2", "cm²", 1e4), ("%", "unitless", 0.01), ("J/(kg*degC)", "J/kg/K", 1), ("°", "rad", math.pi / 180)],
)
def test_other_spellings(source, target, scale):
    assert (conversion(source, target).scale, conversion(source, target).offset) == (pytest.approx(scale), 0)


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("lbm", "lbf", "one measures"),
        ("rpm", "Hz", "angle"),
        ("deg", "unitless", "angle"),
        ("dBm", "W", "no scale and offset"),
        ("degC", "delta_degC", "no scale and offset"),
        ("furlongz", "m", "'furlongz' is not a known unit"),
        ("m**9**9**9**9", "m", "not a known unit"),
        ("(", "m", "not a known unit"),
    ],
)
def test_units_that_cannot_agree(source, target, words):
    with pytest.raises(ValueError, match=words):
        conversion(source, target)


def heater_and_gauge(units):
    heater = Discipline(
        "heater", {"p": 1}, {"t": {"size": 1, "units": "degC"}}, lambda v: {"t": v["p"]}, lambda v: {"t": {"p": 1}}
    )
    gauge = Discipline(
        "gauge", {"t": {"size": 1, "units": units}}, {"r": 1}, lambda v: {"r": v["t"]}, lambda v: {"r": {"t": 1}}
    )
    job = {"variables": {"p": {"start": 90}}, "disciplines": ["heater", "gauge"], "constraints": {"r": {"equals": 212}}}
    return solve(job, [heater, gauge])


def test_a_connection_converts_with_its_offset_or_is_refused_naming_both_sides():
    assert heater_and_gauge("degF").variables["p"] == pytest.approx([100])
    with pytest.raises(JobError, match=r"heater.* is in 'degC', but input .*gauge.* is in 'kg'"):
        heater_and_gauge("kg")
