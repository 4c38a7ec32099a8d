"""What programs print is read rightly, or refused with its place."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from levelwise.errors import JobError
from levelwise.protocols.executable.config import Config, Output
from levelwise.protocols.executable.parsing import read_output
from levelwise.protocols.executable.printout import decoded
from levelwise.protocols.executable.results import Results
from levelwise.protocols.link import AnalysisFailed

LOG = "CD = 0.1\nCD = 0.2\nNODE  U\n1 7.0\n2 8.0\n"
POLAR = """ Mach = 0.000  Re = 1.000 e 6

  alpha    CL     CD   CDp
 ------ ------ ------ -----
  2.000  0.47 0.0058 0.001
"""
ALL = {"occurrence": "all"}
COMMA, POINT, CD = {"decimal": ","}, {"decimal": "."}, {"column": "CD"}


def read(text, fields, warn=lambda words: pytest.fail(words)):
    fields = fields if {"after", "pattern", "column"} & fields.keys() else {"after": "U", **fields}
    return read_output("y", Output(**fields), text, "log", warn=warn)


@pytest.mark.parametrize(
    ("text", "fields", "expected"),
    [
        ("U 1.0D+03 -2.5d-1, .5E1; 3. 1Q2", {}, [1000, -0.25, 5, 3, 100]),
        ("U 0.123-100 1.5+200", {}, [0.123e-100, 1.5e200]),
        ("U -1.0E+00-2.0E+00-3.5-100.25", {}, [-1, -2, -3.5, -100.25]),
        ("U -1.5-2.5", {}, [-1.5, -2.5]),
        ("U 12-1.5E+00", {}, [12, -1.5]),
        ("U 2.5-3", {}, [0.0025]),
        ("U 1.5+2-2.5-3", {}, [150, -0.0025]),
        ("U 3*0.5 2", {}, [0.5, 0.5, 0.5, 2]),
        ("U 999999999*0.5", {}, [0.5]),
        ("x1 = 4 m2, CL2=5 info", {"after": ""}, [4, 5]),
        ("U 1,23450E-03", COMMA, [0.0012345]),
        ("U 245,75; -1.234,5 ,5 7", COMMA, [245.75, -1234.5, 0.5, 7]),
        ("U 1,234.56", POINT, [1234.56]),
        ("U 1,234.56", POINT, [1, 234.56]),
        ("U 1'234.5 1\u202f000", {}, [1234.5, 1000]),
        ("U,1.234,5.678,2,-3", {}, [1.234, 5.678, 2, -3]),
        ("run 3,2.5,7", {"after": "run 3"}, [2.5, 7]),
        ("U = [1, 2.5] (3 4)", {}, [1, 2.5, 3, 4]),
        ("U = (N/mm^2) 245.75", {}, [245.75]),
        ("U [1/s] ........ 245.75.", {}, [245.75]),
        ("U at the root (kg m-3): 245.75", {}, [245.75]),
        ("U is 245.75MPa", {"units": "MPa"}, [245.75]),
        *((f"U = 12.5{unit}", {}, [12.5]) for unit in ("kg", "KG", "E+00kg.", "m/s^2", "N/mm2", "%", "°C")),
        ("U 245MPa", {"units": "N/mm**2"}, [245]),
        ("U 12m", {"units": "meter"}, [12]),
        ("U 25C", {"units": "degC"}, [25]),
        *((f"U = {pair}\nV = 3", {}, [10, 20]) for pair in ("10,20", "(10,20)", "[10,20]")),
        ("U 100,200,300", {}, [100, 200, 300]),
        ("U\n1,100.5\n2,7.5", {"skip": 1, "stride": 2}, [100.5, 7.5]),
        ("U 10,20", {"pattern": "U (.*)"}, [10, 20]),
        *((f"U{rest}", {}, [12]) for rest in (" = \n12", ": (mm)\n12", ":\n------\n\n 12 kg", "\n12 m")),
        ("U = \n12", {"after": "U ="}, [12]),
        ("U =\n 1 2", {"skip": 1}, [2]),
        ("U =\n  7", {"pattern": r"U =\s*"}, [7]),
        ("CD =\n12", {"pattern": r"CD =\s*(\S+)"}, [12]),
        ("| U | 245.75 ± 0.1 |", {}, [245.75]),
        ("U -> 0.5 => fine", {}, [0.5]),
        ('<U unit="m2">0.5</U>', {"after": '<U unit="m2">'}, [0.5]),
        ("U = −1.5e−3", {}, [-0.0015]),
        ("\x1b[1mU\x1b[0m = \x1b[32;1m1.5\x1b[0m", {}, [1.5]),
        ("U = 1\rU = 2\r", {}, [2]),
        ("CD = 0.5\r\n", {"pattern": r"^CD = (\S+)$"}, [0.5]),
        ("CD = 0.5\r\n", {"pattern": r"^CD = (\S+)\r$"}, [0.5]),
        ("CD = 0.5 CDp = 0.1 XCD = 7", {"after": "CD"}, [0.5]),
        ("CD = 0.5\nCL/CD = 50\nCD/CL = 7", {"after": "CD"}, [0.5]),
        ("CD = 0.5\nCD =-0.4", {"after": "CD = "}, [-0.4]),
        ("U : 0.5 (pressure: 0.3 viscous: 0.2)", {"skip": 1}, [0.3]),
        ("U = [np.float64(0.5), array([2.])]", {}, [0.5, 2]),
        ("U (KG) . . . . .5", {}, [0.5]),
        ("n CD\n1 5\nrun complete", CD, [5]),
        ("case,,CD\n,,(N)\na,,5", CD, [5]),
        ("T3 0.5\nT30 7", {"after": "T3"}, [0.5]),
        ("U\n--------\n\n 1.5 2.5", {}, [1.5]),
        ("U = \n\n   0.5", {"after": "U =\n"}, [0.5]),
        ("U =\n 1 2\n 3\nTIME 5", {}, [1, 2, 3]),
        ("U1 = 4\nU2 = 5", {"after": "U1"}, [4, 5]),
        ("U\nCL = 0.5\nCD = 0.01", {"skip": 1}, [0.01]),
        ("U\nNODE NO.  VALUE (mm)\n----  ---\n1 7.0\n2 ****\n3 9.0", {"skip": 1, "stride": 4}, [7, 9]),
        ("U\nroot 7.0\nnear tip 8.0", {}, [7, 8]),
        ("U (vx,vy) for set TIP and time 0.1E+01\n\n 5 1.0 2.0\n 6 3.0 4.0", {"skip": 3, "stride": 3}, [2, 4]),
        (LOG, {"after": "CD ="}, [0.2]),
        (LOG, {"after": "CD =", "occurrence": 1}, [0.1]),
        (LOG, {"after": ""}, [0.1]),
        (LOG, {"pattern": r"CD = (\S+)"}, [0.2]),
        (LOG, {"pattern": r"CD = (\S+)"}, [0.1, 0.2]),
        (LOG, {"pattern": r"^NODE\s+U", "skip": 1, "stride": 2}, [7, 8]),
        ("CD = n/a\nCD = 0.5kg", {"pattern": r"CD = ([\d.]+)"}, [0.5]),
        ("1.50002.5000", {"pattern": r"^(.{6})(.{6})"}, [1.5, 2.5]),
        ("7,25,3", {"pattern": r"^7,(\d+),"}, [25]),
        (LOG, {"column": "U"}, [7, 8]),
        (POLAR, CD, [0.0058]),
        (POLAR + "  3.000  0.57 0.0061 0.002\n\n Elapsed time 5 s\nCD = 9\n", CD, [0.0061]),
        ("case,CL,CD\nrun 1,0.5,0.01\nrun 2,0.6,0.02\n", CD, [0.01, 0.02]),
        ('"CD [-]";case\r\n0,01;"a;1"\r\n;\r\n0,02;b\r\n', CD | COMMA, [0.01, 0.02]),
        ("# t\tCD\n(s)\t(N)\n1\t5\n2\t6\n3\t7", CD | {"skip": 1}, [6]),
        ('a,b,"  ""x""  ","  ""CD""  "\n"  1","  2","  3","  4"', CD, [4]),
        ("n CD\r1 5\r\rMAXIMUM 5", CD, [5]),
        ("# t CD\n1 5\n", CD, [5]),
        ("t (s) CD (N)\n1 5\n", CD, [5]),
        ("Load case  CD  Note\n1  0.5  two words", CD, [0.5]),
        ("| a | CD |\n|---|----|\n| 1 | 2 |", CD, [2]),
        ("WING\nn CD\n1 5\n\nTAIL\nn CD\n1 6", CD | {"after": "WING"}, [5]),
        ("n CD\n1 4\n\n\n\nn CD\n1 5\n\f\nn CD\n--------\n2 6", CD, [5, 6]),
        ("n CD\n1 5\n\nn CM\n1 6", CD, [5]),
        ("n CD\n1 5\nCD RUN TIME 12 s", CD, [5]),
        ("part CD\nwing 5\nCD RUN TIME: 12\nCD CPU TIME: 11", CD, [5]),
        ("n CD\n1 5\n\nCD WAS WRITTEN", CD, [5]),
        ("U(f) = 1\nmax U = 3\nU = 2", {}, [2]),
        ("U = 2\nfinal U = 2", {}, [2]),
        ("U = 1 2N/mm^2", {}, [1, 2]),
        ("U = 2\nv = 5 m/s U = 2", {}, [2]),
        ("{'U': 1}\n{'U': 2}", {}, [2]),
        ("U = 1\nU(f) = 2", {"occurrence": 2}, [2]),
        (LOG, ALL | {"after": "CD"}, [0.1, 0.2]),
        (LOG, ALL | {"pattern": r"CD = (\S+)"}, [0.1, 0.2]),
        ("U 1 2 U 3 4", ALL | {"skip": 1}, [2, 4]),
        ("U 1 2 U 3 4", ALL | {"pattern": "U"}, [1, 3]),
        ("U = 1\nU(f) = 7\nU = 2\nU(f) = 8", ALL, [1, 2]),
        ("n CD\n1 4\n2 5\n\nn CD\n1 6", ALL | CD, [5, 6]),
        ("STEP\nn CD\n1 4\n2 5\nSTEP\nn CD\n1 6", ALL | CD | {"after": "STEP", "skip": 0}, [4, 6]),
    ],
)
def test_what_is_read(text, fields, expected):
    assert read(text, {"size": len(expected)} | fields) == expected


@pytest.mark.parametrize(
    ("text", "fields", "line", "words"),
    [
        *((f"U {number}", {}, 1, "comma") for number in ("1,23450E-03", "245,75", "1,234.56", "1.234,56", "-1,23,456")),
        ("U 245,75", POINT, 1, "comma"),
        ("U 1,234.5 2,345.5", POINT | {"size": 2}, 1, "comma"),
        ("U 1.234", COMMA, 1, "has a point"),
        ("U 1,5-2,5", {}, 1, "comma"),
        *((f"U = {rest}\n12", {}, 1, "expected a number") for rest in ("n/a", "--", "?", "<1e-5", "- 5", "error 7")),
        ("\nU = NOT CONVERGED after 100 iterations", {}, 2, "'NOT'"),
        ("U stopped after 100 iterations", {}, 1, "'stopped'"),
        ("U not converged, iterations: 100", {}, 1, "'not'"),
        ("meas ac U when vdb(out)=-3 fall=1 failed!", {}, 1, "'when'"),
        ("U = (n/a) 100", {}, 1, "n/a"),
        ("U stopped\n100", {}, 1, "'stopped'"),
        ("U\n100 iterations", {}, 2, "a number alone"),
        *((f"U = \n{below}", {}, 1, "no value") for below in ("", "V = 12", "12 iterations", "12 failed")),
        ("U =\nV = 1 2", {"skip": 1}, 1, "no value"),
        ("U\n1,5\n2,5", {"size": 2}, 2, "comma"),
        ("U\n1,5\n2,5\nNaN", {"size": 3}, 2, "comma"),
        ("U = 0,5\nV = 0,7", {"skip": 1}, 1, "comma"),
        ("U 1,5 2,5", {"size": 3}, 1, "comma"),
        *((f"U 12{unit}", {"units": "K"}, 1, "not a number") for unit in ("mK", "°C", "kg")),
        *((f"U {number}", {}, 1, "not a number") for number in ("1.5u", "1.5Meg", "2nd", "3D", "4k7")),
        ("U 9.8m/s^2 1 2", {"skip": 1}, 1, "lead to digits"),
        ("U =    V = 12", {}, 1, "'V'"),
        ("U 12 = 245", {}, 1, "part of a label"),
        ("U[1] = 245", {}, 1, "part of a label"),
        ("U (1) 245.5", {}, 1, "may be negative"),
        ("n,CD\n1,5\n2,6\nTotal,11", CD, 4, "sums up"),
        ("U (1000 N) 245", {}, 1, "a value or a unit"),
        *((f"U {number}", {}, 1, "not a number") for number in ("1.5k", "1.0E", "1.2.3", "1/2", "12:30", "0x1F", "5-")),
        *((f"U {number}", {}, 1, "not a number") for number in ("2024-01-02", "2.5-31.5-3", "1.5×10^3", "....5")),
        *((f"U {number}", {}, 1, "not finite") for number in ("NaN", "-Infinity", "******", "1.#INF", "1e999", "####")),
        ("U 1.5 E-03", {}, 1, "power of ten"),
        ("U 1.5 x 10^3", {}, 1, "power of ten"),
        ("U 1 234.5", {}, 1, "one number or several"),
        ("U 1\nU 2", {"occurrence": 3}, 2, "occurrence 2"),
        ("U = 0.5\nU =\n7", {"after": "U = "}, 2, "no value"),
        ("U = 5\nU =\n  7", {"pattern": r"U =\s*"}, 2, "no value"),
        ("U,1.5,,2.5", {"size": 2}, 1, "empty"),
        ("U = 0.400 e 6", {}, 1, "power of ten"),
        ("a b CD\n1  2 3  4", CD, 2, "3 cells"),
        ("n CD\n1 5\nElapsed 7", CD, 3, "text after it"),
        *((text, {}, 1, "longer word") for text in ("FAILURE 5", "RUN took 5")),
        ("T30 = 5", {"after": "T3"}, 1, "longer word"),
        ("U = 1\nU = NaN\nU(f) = 2", {}, 2, "not finite"),
        ("U could be computed in 5", {}, 1, "'could'"),
        ("n    A     B     CD\n1    4           5\n2    4     6", CD, 3, "3 cells"),
        ("Computing U\nthe mesh has 5000 cells", {}, 2, "a number alone"),
        ("Writing U to unit 7", {}, 1, "'to'"),
        *(
            (f"U = 1\nU {words}", {}, 2, cause)
            for words, cause in (("stopped at 7", "'stopped'"), ("is NaN", "finite"))
        ),
        ("U:\nV: 12", {}, 1, "no value"),
        ("U\nsolver error\n12", {}, 2, "a number alone"),
        ("U 1\nU\nU 3", ALL | {"size": 3}, 2, "0 of its 1"),
        ("n  CD\n1  5\n\nstep n CD", CD, 4, "0 rows"),
        ("U = 1 2\nTIME = 5", {"size": 3}, 2, "2 of its 3"),
        ("U\n1 2\n3 warnings", {"size": 3}, 3, "2 of its 3"),
        ("U\n1 2\nOTHER\n3 4", {"size": 3}, 3, "2 of its 3"),
        ("U\n1\n---\n3\n4", {"size": 3}, 3, "1 of its 3"),
        ("U FAILED\n1 2", {"size": 2}, 1, "'FAILED'"),
        ("U = 0.5 CD = none CM = 0.1", {"skip": 1}, 1, "'none'"),
        ("U\nCL =\nCD = 0.5\nCM = 0.1", {"skip": 1}, 2, "no value"),
        ("U\n1 7.0\n2\n3 9.0", {"size": 2, "skip": 1, "stride": 2}, 3, "this has 1"),
        ("U 1.0 (N/mm^2) 2.0", {"skip": 1}, 1, "lead to digits"),
        ("CD = 1.5E-03", {"pattern": r"CD = ([\d.]+)"}, 1, "a part of a number"),
        ("CD = 245,75", {"pattern": r"CD = ([\d.]+)"}, 1, "a part of a number"),
        ("CD = -1.5", {"pattern": r"CD.*?([\d.]+)"}, 1, "a part of a number"),
        ("CD = 12.5", {"pattern": r"CD.*(\d\.\d+)"}, 1, "a part of a number"),
        ("CD = 0.1\nCD = n/a", {"pattern": r"CD = (\S+)"}, 2, "'n/a'"),
        ("CD = 0.1\nCD = NaN", {"pattern": r"CD = ([\d.]+)"}, 2, "last match"),
        ("CD = 0.1\nCD =", {"pattern": r"CD = +(\S+)"}, 2, "last match"),
        ("CD =\n12 steps", {"pattern": r"CD =\s*(\S+)"}, 1, "no value"),
        ("R 1 2\nR 3", {"pattern": r"R (\d)(?: (\d))?", "size": 2}, 2, "missing"),
        ("n,CD\n1,5\n2,", CD, 3, "one number"),
        ("n,CD\n1,5\n2,n/a", CD, 3, "'n/a'"),
        ("n,CD\n1,5\n2,6,5", CD, 3, "2 cells"),
        ("n;CD\n1;5,5", CD, 2, "comma"),
        ("n CL CD\n1 4 5\n2   6", CD, 3, "3 cells"),
        ("n CD\n1 5\nsolver has diverged", CD, 3, "2 cells"),
        ("n CD\n1 5\na new mesh\n2 6", CD, 3, "interrupts"),
        ("n,CD,CD\n1,2,3", CD, 1, "two columns"),
        ("n CD\n1 5\n2 6\n3 7", CD | {"size": 2}, 1, "3 rows, not 2"),
        (POLAR.rpartition("  2.000")[0], CD, 3, "0 rows"),
    ],
)
def test_what_is_refused(text, fields, line, words):
    with pytest.raises(AnalysisFailed) as failure:
        read(text, fields)
    quoted = text.split("\n")[line - 1].strip()
    assert str(failure.value).startswith(f"output 'y': log, line {line}, {quoted!r}: ")
    assert words in str(failure.value).partition(f"{quoted!r}: ")[2]


@pytest.mark.parametrize(
    ("text", "fields", "expected", "words"),
    [
        *((f"U = 300{unit}", {}, [300], "taken for a unit") for unit in ("K", "m", "g", "Upm", "x")),
        ("U = 300Nm", {"units": "N*m"}, [300], "taken for a unit"),
        *((f"U {words} 12", {}, [12], "passed over") for words in ("at the tip", "= about", "----", "summary\n")),
        ("U of the wing = 12  CG = 3", {}, [12], "passed over"),
        ("U\n  at the tip 12 mm", {}, [12], "passed over"),
        ("U:\n  tip = 12", {}, [12], "line below"),
        ("U =\n12 0.5 0.1", {}, [12], "line below"),
        ("U\n1\n2 kg", {}, [1, 2], "unlike its first"),
        ("U at the tip 12 after 30 steps, no warnings", {}, [12], "passed over"),
        ("U = 1\nfinal_U = 2", {}, [1], "not 'final_U'"),
        ("U = 7\nFinal U:\n12", {}, [12], "also fits"),
        ("U [1/s] =\n12", {"skip": 1}, [12], "count the digits"),
        ("U: about 12", {"pattern": "U:(.*)"}, [12], "passed over"),
        ("XU = 5", {}, [5], "longer word"),
        ("Displacement 5", {"after": "Displ"}, [5], "longer word"),
        ("U (N/mm^2) 1.0 2.0", {"skip": 1}, [1], "count the digits"),
        ("U 9.8m/s^2 7", {"skip": 2}, [7], "count the digits"),
        ("U 12:30 7", {"skip": 2}, [7], "count the digits"),
        ("U = (245.5)", {}, [245.5], "brackets"),
        ("U 5 100 0.1", {}, [5], "thousands"),
        ("U = 1\nV = 2  W = 3", {}, [1, 2, 3], "another name"),
        *(
            (f"U = 1\n{other} = 2", {}, [1], f"also fits {other!r}")
            for other in ("U(f)", "V / W U", "max(U)", "U'", "U-peak", "U^2", "eroded U", "U ratio", "U / V")
        ),
        *((f"U = 1\nU = 2\n{other} = 3", {}, [3], "also fits 'U'") for other in ("Final U", "Mean U", "U(final)")),
        *((f"U = 7\n{other} = 3", {}, [3], "also fits 'U'") for other in ("[info] U", "U in MPa")),
        ("U = 1\nv = 7 m/s U = 2", {}, [2], "also fits 'U'"),
        ("wing: U = 1\ntail: U = 2", {}, [2], "also fits 'wing: U'"),
        ("n,cd\n1,5", CD, [5], "letter case"),
    ],
)
def test_what_is_read_with_a_warning_whose_words_do_not_change_with_the_values(text, fields, expected, words):
    heard, again = [], []
    assert read(text, {"size": len(expected)} | fields, heard.append) == expected
    assert words in heard[0]
    read("\n" + re.sub(r"(?<= )[135](?=\b|[02])", "4", text), {"size": len(expected)} | fields, again.append)
    assert again == heard


def test_every_block_must_be_there():
    with pytest.raises(AnalysisFailed, match="has 2 such blocks, but its size is 4"):
        read("U 1 2\nU 3 4", ALL | {"size": 4})


@pytest.mark.parametrize(
    "fields", [{}, {"after": ""}, {"after": "U", "stride": 2}, {"after": "U", "occurrence": "each"}]
)
def test_occurrence_all_needs_blocks(fields):
    with pytest.raises(JobError, match='"all"'):
        Output.parse(ALL | fields)


@pytest.mark.parametrize("text", ["U 100,200", "U 100 200", "U:\n100 200"])
def test_two_outputs_of_one_place_are_a_list(text, tmp_path):
    (tmp_path / "log").write_text(text)
    outputs = {"a": {"after": "U"}, "b": {"after": "U", "skip": 1}}
    config = Config(command=["true"], output_file="log", inputs={}, outputs=outputs)
    assert Results(config, tmp_path).outputs() == {"a": [100], "b": [200]}
    with pytest.raises(AnalysisFailed):
        read(text, {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert read(decoded("Größe = –1.5".encode(encoding)), {"after": "Größe"}) == [-1.5]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(st.floats(-1e200, 1e200), min_size=1, max_size=4),
    st.sampled_from(["{!r}", "{:.5E}", "{:14.6e}", "{:.4f}", "{:+g}"]),
    st.sampled_from(["  ", "\t", "; ", ", ", "\n", " | "]),
    st.sampled_from([None, ","]),
)
def test_any_number_in_any_format_comes_back(values, style, between, decimal):
    printed = [style.format(value) for value in values]
    text = "U = " + between.join(number.replace(".", decimal or ".") for number in printed)
    assert read(text, {"size": len(values), "decimal": decimal}) == [float(number) for number in printed]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.text('U 012.,-+eE*=:;|()[]<>"#\n\tna/', max_size=25),
    st.sampled_from([{}, {"size": 2, "skip": 1}, COMMA, {"column": "U"}, {"pattern": r"U(.*)"}]),
)
def test_any_text_gives_numbers_or_a_failure(text, fields):
    try:
        values = read(f"U{text}", fields, print)
    except AnalysisFailed as failure:
        assert "log" in str(failure)
    else:
        assert len(values) == fields.get("size", 1)
