"""Calibration: estimates and standard errors against closed forms and NIST's, and reading the measurements."""

import json

import numpy as np
import pytest

from benchmarks import fits
from levelwise import JobError, solve
from levelwise.jobfile.model import read_job
from levelwise.model.job import Job
from levelwise.studies.spreadsheet import read_column
from tests.support.formulas import formula, job_of, without_jacobian
from tests.support.refusals import refusal_by

TIMES = np.arange(8.0)
MEASURED = 1 + 2 * TIMES + np.array([0.1, -0.2, 0.05, 0.15, -0.1, 0.0, -0.15, 0.2])
LINE = formula("y", lambda a, b: a + b * TIMES, size=8, units="m")
FREE = {"a": {"start": 0.5}, "b": {"start": 1}}


def fitted(parts=(LINE,), variables=FREE, fit=None, **rest):
    return solve(job_of(parts, variables, objective={"fit": fit or {"y": {"to": MEASURED}}}, **rest), parts)


def errors_of(result):
    return [error for errors in result.fit.std_errors.values() for error in errors]


def test_a_line_has_the_textbook_errors():
    (b, a), covariance = np.polyfit(TIMES, MEASURED, 1, cov=True)
    result, deviations = fitted(), np.sqrt(covariance.diagonal())
    assert result.variables == {"a": pytest.approx([a]), "b": pytest.approx([b])} and not result.warnings
    assert result.fit.residuals["y"] == pytest.approx(a + b * TIMES - MEASURED)
    assert errors_of(result) == pytest.approx(deviations[::-1])
    assert result.fit.correlations[0] == pytest.approx([1, covariance[0, 1] / deviations.prod()])


def test_weights_units_and_missing_measurements():
    std, kept = np.linspace(100, 300, 8), TIMES != 2
    (b, a), covariance = np.polyfit(TIMES[kept], MEASURED[kept], 1, w=1e3 / std[kept], cov="unscaled")
    to = [1e3 * value if is_kept else None for value, is_kept in zip(MEASURED, kept, strict=True)]
    result = fitted(fit={"y": {"to": to, "std": std, "units": "mm"}})
    misses = 1e3 * (a + b * TIMES - MEASURED)
    assert result.fit.residuals["y"] == pytest.approx(np.where(kept, misses, None).tolist())
    assert result.objective == pytest.approx(((misses / std)[kept] ** 2).sum())
    assert errors_of(result) == pytest.approx(np.sqrt(covariance.diagonal())[::-1])


@pytest.mark.parametrize("digits", [0, 5])
@pytest.mark.parametrize(
    ("name", "certified"),
    [("MISRA1A", [2.7070075, 7.2668688e-6]), ("RAT42", [1.7340283, 8.8295218e-2, 3.4465663e-3])],
)
def test_standard_errors_are_nists(name, certified, digits):
    model = fits.Model(name, digits)
    answer = fits.by_levelwise(model)
    assert answer.is_claimed and model.is_solved(answer.x) and answer.error < 0.02
    assert model.std_errors(answer.x, fits.LEAST[name]) == pytest.approx(certified, rel=0.01)


@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_a_fit_does_not_end_early_because_its_numbers_are_small(size):
    """With a miss of a millionth, the objective is far below any tolerance long before the rate is found."""
    times = np.linspace(0, 1, 8)
    part = formula("y", lambda a, b, c: size * (np.exp(-a * times) + c * np.exp(-b * times)), size=8)
    variables = {"a": {"start": 0.5}, "b": {"start": 2}, "c": {"start": 1}}
    result = fitted([part], variables, {"y": {"to": size * (np.exp(-times) + 2 * np.exp(-1.3 * times))}})
    assert result.outcome == "converged" and np.abs(result.fit.residuals["y"]).max() < 1e-6 * size


@pytest.mark.parametrize("digits", [None, 0, 5])
def test_what_the_measurements_cannot_determine_is_named(digits):
    part = formula("y", lambda a, b, c: a + b * c * TIMES, size=8)
    result = fitted([part if digits is None else without_jacobian(part, digits)], FREE | {"c": {"start": 1.5}})
    assert errors_of(result) == [pytest.approx(errors_of(fitted())[0], rel=0.03), None, None]
    assert result.fit.correlations == [[pytest.approx(1), None, None], [None] * 3, [None] * 3]
    assert "cannot determine 'b', 'c'" in result.warnings[0]


def test_a_bound_or_a_limit_takes_a_degree_of_freedom():
    bounded = fitted(variables=FREE | {"b": {"start": 1, "upper": 1.9}})
    assert errors_of(bounded) == [pytest.approx(np.std(MEASURED - 1.9 * TIMES, ddof=1) / np.sqrt(8)), None]
    assert "A bound, and not the measurements, sets 'b'" in bounded.warnings[0]
    limited = fitted(formulas={"top": "max(y)"}, constraints={"top": {"upper": 14}})
    # The line then turns about its last point.
    error = np.sqrt(limited.objective / 7) / np.linalg.norm(TIMES - 7)
    assert errors_of(limited) == pytest.approx([7 * error, error], rel=1e-5)


@pytest.mark.parametrize("size", [8, 80])
def test_experiments_are_scenarios_and_errors_pass_through_couplings(size):
    """Eighty couplings are eliminated, and eight stay unknowns."""
    times = np.linspace(1, 2, size)
    parts = [
        without_jacobian(formula("heat", lambda a, power, y: a * power * times + 0.5 * y, size=size, y=size)),
        without_jacobian(formula("y", lambda heat, b: heat + b, size=size, heat=size)),
    ]
    design = 2 * np.column_stack([np.r_[times, 3 * times], np.ones(2 * size)])
    measured = design @ [1, 2] + np.random.default_rng(0).normal(0, 0.1, 2 * size)
    fit = {"low.y": {"to": measured[:size], "std": 0.1}, "high.y": {"to": measured[size:], "std": 0.1}}
    result = fitted(parts, FREE | {"y": {"start": 0}}, fit, scenarios={"low": {"power": 1}, "high": {"power": 3}})
    assert [result.variables[name][0] for name in "ab"] == pytest.approx(np.linalg.lstsq(design, measured)[0], 1e-4)
    assert errors_of(result) == pytest.approx(0.1 * np.sqrt(np.linalg.inv(design.T @ design).diagonal()), 1e-3)


def test_a_fit_that_is_cut_short_has_residuals_and_no_errors():
    result = fitted(options={"max_iterations": 1}, variables={"a": {"start": 0.01}, "b": {"start": 0.01}})
    assert result.outcome == "limit" and len(result.fit.residuals["y"]) == 8 and result.fit.std_errors == {}


def test_a_long_curve_of_five_digits_takes_about_the_calls_of_a_short_one():
    (_, _, short, _), (_, outcome, long, _) = fits.curve_row(30), fits.curve_row(1000)
    assert outcome == "converged" and long < 2 * short


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        ({"y": {"to": [1, 2]}}, "objective.fit.y.to has 2 entries, but 'y' has 8"),
        ({"yy": {"to": 1}}, "did you mean 'y'?"),
        ({"y": {"to": [None] * 8}}, "'to' holds no measurement"),
        ({"y": {"to": 1, "std": 0}}, "'std' must be above 0"),
        ({"y": {"to": 1, "std": [None] + [1] * 7}}, "entry 0 was measured, but has no standard deviation"),
        ({"y": {"to": 1, "units": "kg"}}, "objective.fit.y is in 'kg', but 'y' is in 'm'"),
        ({"y": {"to": {"file": "absent.csv", "column": "T"}}}, "objective.fit.y.to: absent.csv: No such file"),
    ],
)
def test_refusals(fit, words):
    assert words in refusal_by([LINE], job_of([LINE], FREE, objective={"fit": fit}))


def test_a_job_file_brings_its_measurements_and_a_server_reads_no_file(tmp_path):
    (tmp_path / "gauges.csv").write_text("T,error\n1.5,0.1\n,\n2.5,0.2\n")
    given = {key: {"file": "gauges.csv", "column": column} for key, column in (("to", "T"), ("std", "error"))}
    (tmp_path / "job.json").write_text(json.dumps(job := job_of([LINE], FREE, objective={"fit": {"y": given}})))
    assert read_job(tmp_path / "job.json").document()["objective"]["fit"] == {
        "y": {"to": [1.5, None, 2.5], "std": [0.1, None, 0.2]}
    }
    with pytest.raises(JobError, match="only a job file may name a file"):
        Job.parse(job)


def column(folder, content):
    (path := folder / "gauges.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_column(path, "T")


@pytest.mark.parametrize(
    "content",
    [
        "time,T\n0,20.5\n1,\n2,1200\n",
        "T\n20.5\n\n1200\n\n",
        "T\r\n20,5\r\n\r\n1200\r\n",
        'T\n20.5\n""\n1200\n',
        "\ufeffRig 2, March;;\r\nwhen;T;note\r\n12.03.2024 10:00;20,5;ok\r\n10:01;#N/A;a, b\r\n12:02;1.200;\r\n;;\r\n",
        "when\tT\n10:00\t20.5\n10:01\tNaN\n10:02\t1.2e3\n".encode("utf-16"),
        'sep=,\n,T,p\n0,20.5,1\n\n1,,2\n# recalibrated\n2,"1,200.0",3\n',
        "# T,p\n20.5,1\nnan,2\n1200,3\n",
    ],
)
def test_measurements_as_spreadsheets_and_loggers_save_them(tmp_path, content):
    assert column(tmp_path, content) == [20.5, None, 1200]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,T (degC)\n0,1\n", "it has no column 'T'; did you mean 'T (degC)'?"),
        ("T,T\n0,1\n", "heads two columns"),
        ("time,T\n0,20,5\n", "it has 3 cells, but the header has 2"),
        ("time,T\n0,20 C\n", "'20 C' under 'T' is not a plain number"),
        ("time,T\n0,#DIV/0!\n", "is not a plain number"),
        ("time;T\n0;1.200\n", "may be 1.2 or 1200"),
        ("time,T\n", "there is no number under 'T'"),
        (b"PK\x03\x04", "this is a workbook"),
    ],
)
def test_doubtful_measurements_are_refused(tmp_path, content, words):
    with pytest.raises(JobError) as caught:
        column(tmp_path, content)
    assert words in str(caught.value)
