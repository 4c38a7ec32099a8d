"""Made-up results in the layouts of well-known programs, also as Windows and other locales write them."""

import re
from pathlib import Path

import pytest

from levelwise.protocols.executable.config import Output
from levelwise.protocols.executable.parsing import read_output
from levelwise.protocols.executable.printout import decoded
from levelwise.protocols.link import AnalysisFailed

ALL = {"occurrence": "all"}
# The file, the output, its values, and whether the label fits other lines too.
READINGS = [
    ("nastran", {"column": "CYCLES"}, [20, 50], False),
    ("nastran", {"column": "MASS"}, [1.5, 2.5], False),
    ("nastran", {"column": "GENERALIZED STIFFNESS"}, [23687.05, 246740.1], False),
    ("nastran", {"column": "T3"}, [0, 0.01, 0.04], False),
    ("nastran", {"column": "T3", "after": "LANDING", "occurrence": 1}, [0, -0.02, -0.07], False),
    ("nastran", {"column": "T3", "after": "SUBCASE 1"}, [0, -0.02, -0.07], False),
    ("nastran", {"column": "T3"} | ALL, [-0.07, 0.04], False),
    ("nastran", {"column": "AXIAL"}, [125, -34], False),
    ("nastran", {"column": "AXIAL STRESS"}, [125, -34], False),
    ("openfoam-force", {"column": "total_x"}, [4.25], False),
    ("openfoam-force", {"column": "total_y"}, [-12, -12.5], False),
    ("openfoam-force", {"column": "viscous_z"}, [1e-15], False),
    ("openfoam-coefficient", {"column": "Cl"}, [0.75], False),
    ("openfoam-coefficient", {"column": "Cd(r)"}, [0.014], False),
    ("openfoam-log", {"after": "Cl"}, [0.75], True),
    ("openfoam-log", {"after": "Cl "}, [0.75], False),
    ("openfoam-log", {"after": "Cl(r)"}, [0.255], False),
    ("openfoam-log", {"after": "Cl"} | ALL, [0.74, 0.75], False),
    ("openfoam-log", {"after": "Time"}, [200], False),
    ("abaqus", {"column": "EIGENVALUE"}, [15791, 98696], False),
    ("abaqus", {"column": "CYCLES/TIME"}, [20, 50], False),
    ("abaqus", {"column": "GENERALIZED MASS"}, [1.5, 2.5], False),
    ("abaqus", {"column": "U2"}, [-0.34, -0.36], False),
    ("abaqus", {"column": "MISES"}, [216.9, 177.8], False),
    ("abaqus", {"after": "MINIMUM", "skip": 1}, [-0.36], False),
    ("su2-history", {"column": "CD"}, [0.02], False),
    ("su2-history", {"column": "rms[Rho]"}, [-2.5, -8.1], False),
    ("su2-log", {"column": "CD"}, [0.02], False),
    ("su2-log", {"column": "rms[Rho]"}, [-8.1], False),
    ("su2-log", {"after": "Total CL"}, [0.33], False),
    ("avl", {"after": "Cnb"}, [0.06], True),
    ("avl", {"after": "Clb"}, [-0.08], True),
    ("avl", {"after": "Cnr"}, [-0.09], True),
    ("avl", {"after": "Clr"}, [0.15], True),
    ("avl", {"after": "Cnb ="}, [0.06], False),
    ("avl", {"after": "e ="}, [0.93], False),
    ("avl", {"after": "Cltot"}, [0], False),
    ("avl", {"column": "cl"}, [0.61, 0.5], False),
    ("avl", {"column": "cm_c/4"}, [-0.05, -0.04], False),
    ("lsdyna-glstat", {"after": "kinetic energy"}, [600], True),
    ("lsdyna-glstat", {"after": "total energy"}, [995], True),
    ("lsdyna-glstat", {"after": "time"}, [0.002], True),
    ("lsdyna-glstat", {"after": "eroded kinetic energy"}, [2], False),
    ("lsdyna-glstat", {"after": "internal energy"} | ALL, [100, 390], False),
    ("lsdyna-nodout", {"column": "z-disp"}, [-0.9], False),
    ("lsdyna-nodout", {"column": "z-vel"} | ALL, [-490, -380], False),
]


def printed(file):
    return (Path(__file__).with_name("printouts") / f"{file}.txt").read_text()


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub(r"(?<=\d)\.(?= )", " ", text.replace(",", ";")))


def with_long_exponents(text):
    """As older Windows compilers print them, in columns of the same width."""
    return re.sub(r"(?<=\d)0([eE][-+])(\d\d)", r"\g<1>0\2", text)


@pytest.mark.parametrize(("file", "fields", "expected", "warns"), READINGS)
def test_a_layout(file, fields, expected, warns):
    text = printed(file)
    forms = [
        (text.encode(), None),
        (with_long_exponents(text).replace("\n", "\r\n").encode("utf-16"), None),
        (with_decimal_commas(text).encode("cp1252"), ","),
    ]
    for data, decimal in forms:
        heard, output = [], Output(size=len(expected), decimal=decimal, **fields)
        assert read_output("y", output, decoded(data), file, warn=heard.append) == expected
        assert bool(heard) == warns, heard


@pytest.mark.parametrize(
    ("file", "column"),
    [("nastran", "GENERALIZED"), ("nastran", "SAFETY"), ("nastran", "MARGIN"), ("abaqus", "FREQUENCY")],
)
def test_a_name_over_two_columns_or_over_none_is_refused(file, column):
    with pytest.raises(AnalysisFailed):
        read_output("y", Output(column=column), printed(file), file)
