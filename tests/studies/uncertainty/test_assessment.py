"""Statistics and failure probabilities, against closed forms and plain Monte Carlo."""

import zlib

import numpy as np
import pytest
from scipy import special, stats

from tests.support.scatter import STANDARD, assert_probability, assess, calls, code, normals, run

TWO = {"a": STANDARD, "b": STANDARD}


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"mean": 3, "std": 1, "lower": 2}, stats.truncnorm(-1, np.inf, 3, 1)),
        ({"distribution": "uniform", "lower": 1, "upper": 3}, stats.uniform(1, 2)),
        ({"distribution": "lognormal", "mean": np.exp(0.125), "std": 0.60390}, stats.lognorm(0.5)),
        ({"distribution": "gumbel", "mean": np.euler_gamma, "std": np.pi / 6**0.5}, stats.gumbel_r()),
        ({"distribution": "weibull", "mean": 0.886227, "std": 0.463251}, stats.weibull_min(2)),
    ],
)
def test_each_law(law, expected):
    limits = {"y": {"upper": 2 * expected.isf(1e-3)}}
    found = assess(code(lambda a: 2 * a), parameters={"a": law}, constraints=limits).statistics
    own = found.outputs["y"]
    assert (own.mean[0], own.std[0]) == pytest.approx((2 * expected.mean(), 2 * expected.std()), rel=5e-3)
    assert own.quantiles["0.95"][0] == pytest.approx(2 * expected.ppf(0.95), rel=5e-3)
    assert_probability(found, 1e-3)


def test_moments_shares_and_the_histogram():
    result = assess(code(lambda a, b, c: a + 2 * a * b + 0 * c), parameters=TWO | {"c": STANDARD})
    own = result.statistics.outputs["y"]
    assert (result.outcome, result.outputs, result.statistics.confirmed) == ("converged", {"y": [0]}, True)
    assert abs(own.std[0] - 5**0.5) < own.std_error[0] < 0.05
    assert [own.first[name][0] for name in "abc"] == pytest.approx([0.2, 0, 0], abs=0.01)
    assert [own.total[name][0] for name in "abc"] == pytest.approx([1, 0.8, 0], abs=0.01)
    a, b = normals(2)
    [histogram] = own.histograms
    assert histogram.shares == pytest.approx(np.histogram(a + 2 * a * b, histogram.edges)[0] / len(a), abs=5e-3)


def test_correlated_inputs():
    parameters, limits = TWO | {"c": STANDARD}, {"y": {"upper": 6}}
    sum_of = code(lambda a, b, c: a + b + c)
    found = assess(sum_of, parameters=parameters, correlations=[["a", "b", 0.5]], constraints=limits).statistics
    assert_probability(found, special.ndtr(-3))
    own = found.outputs["y"]
    assert [own.first[name][0] for name in "abc"] == pytest.approx([2.25 / 4, 2.25 / 4, 0.25], abs=0.01)
    assert [own.total[name][0] for name in "abc"] == pytest.approx([0.75 / 4, 0.75 / 4, 0.25], abs=0.01)


def test_one_in_a_million_on_both_sides():
    result = assess(
        code(lambda a, b: np.exp((a + b) / 8)), parameters=TWO, constraints={"y": {"lower": 0.42, "upper": 2.4}}
    )
    assert_probability(result.statistics, special.ndtr(np.log([0.42, 1 / 2.4]) * 8 / 2**0.5).sum())
    assert result.outcome == "converged"
    assert calls(result) < 25


def test_a_second_way_of_failing_that_the_first_samples_miss_is_probed_for():
    # The first samples all lie on a plane, which leaves the models no doubt.
    def worst(a, b):
        return np.maximum(a - 3, 8 * (-b - 2.9) + a - 3)

    a, b = normals(2, 2_000_000)
    limits = {"y": {"upper": 0}}
    for seed in range(2):
        result = run(code(worst), parameters=TWO, constraints=limits, study={"kind": "uncertainty", "seed": seed})
        assert_probability(result.statistics, np.mean(worst(a, b) > 0))


def test_a_vector_is_limited_entry_by_entry():
    s = np.linspace(0, 1, 12)

    def bent(a, b):
        return (2 + 0.2 * a) * s**2 + 0.3 * b * np.sin(3 * s)

    found = assess(
        code(bent, sizes={"y": 12}), outputs=["y"], parameters=TWO, constraints={"y": {"upper": 2.2}}
    ).statistics
    cases = bent(*normals(2)[:, :, None])
    own = found.outputs["y"]
    assert own.std == pytest.approx(cases.std(0), abs=3e-3)
    assert own.failure_probability == pytest.approx((cases > 2.2).mean(0), rel=0.1, abs=1e-3)
    assert_probability(found, (cases > 2.2).any(1).mean())
    assert own.histograms[0].entry == 11


def test_a_cycle_of_long_couplings():
    s = np.linspace(0, 1, 12)

    def load(a, sag):
        return (1 + 0.1 * a) * (1 + s) + 0.3 * sag

    def sag(b, load):
        return np.cumsum(load, axis=-1) / 12 * np.exp(0.1 * b)

    sizes = {"load": 12, "sag": 12}
    result = assess(
        code(load, "load", sizes),
        code(sag, "sag", sizes),
        parameters=TWO,
        variables={"sag": {"start": 0}},
        constraints={"sag": {"upper": 2.3, "indices": [-1]}},
    )
    (a, b), state = normals(2, 60_000)[:, :, None], 0
    for _ in range(6):
        state = sag(b, load(a, state))
    assert result.outcome == "converged"
    assert result.statistics.failure_probability == pytest.approx(np.mean(state[:, -1] > 2.3), rel=0.15)
    assert result.statistics.outputs["sag"].std[-1] == pytest.approx(state[:, -1].std(), rel=0.02)
    assert calls(result) < 70


def test_formulas_and_scenarios():
    result = assess(
        code(lambda load, area: load / area, "stress"),
        parameters={"strength": {"mean": 10, "std": 1}},
        variables={"area": {"start": 2, "relative_std": 0.05}},
        scenarios={"calm": {"load": 13}, "gust": {"load": {"mean": 12, "std": 2}}},
        formulas={"margin": "strength - stress"},
        constraints={"margin": {"lower": 0}},
    )
    u = normals(3, 2_000_000)
    fails = 10 + u[0] < np.array([13 + 0 * u[2], 12 + 2 * u[2]]) / (2 + 0.1 * u[1])
    assert_probability(result.statistics, fails.any(0).mean())
    assert result.statistics.outputs["calm.margin"].failure_probability[0] == pytest.approx(fails[0].mean(), rel=0.12)
    assert result.statistics.outputs["calm.margin"].total["gust.load"] == [0]


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_forty_inputs(has_jacobian):
    weights = 1 / np.arange(1, 41)

    def stack(t):
        return np.exp(weights @ t / 2) + 0.5 * t[0] * t[1]

    def slopes(given):
        t = given["t"]
        return {"y": {"t": [weights / 2 * np.exp(weights @ t / 2) + 0.5 * np.r_[t[1], t[0], np.zeros(38)]]}}

    part = code(stack, sizes={"t": 40}, jacobian=slopes if has_jacobian else None)
    result = assess(part, parameters={"t": {"mean": 1, "std": 0.05}}, constraints={"y": {"upper": 9.8}})
    assert result.outcome == "converged"
    assert_probability(result.statistics, np.mean(stack(1 + 0.05 * normals(40)) > 9.8))
    assert calls(result) < (50 if has_jacobian else 150)


def test_importance_ranges_over_the_bounds():
    variables = {"a": {"lower": 0, "upper": 1}, "b": {"lower": 0, "upper": 2}, "c": {"start": 5}}
    part = code(lambda a, b, c: a + b + c)
    result = run(part, variables=variables, objective={"minimize": "y"}, study={"kind": "importance"})
    assert result.statistics.outputs["y"].total == {
        "a": [pytest.approx(0.2, abs=0.01)],
        "b": [pytest.approx(0.8, abs=0.01)],
    }


def test_mishaps_and_five_digits_change_nothing_and_are_told():
    def rough(a, b):
        if zlib.crc32(np.r_[a, b].tobytes()) % 4 == 1:
            raise RuntimeError("no mesh")
        return float(f"{np.exp((a + b) / 8)[0]:.5g}")

    result = assess(code(rough), parameters=TWO, constraints={"y": {"upper": np.exp(3 * 2**0.5 / 8)}})
    assert_probability(result.statistics, special.ndtr(-3))
    assert result.statistics.failed_calls > 0
    assert result.statistics.unanalysable == 0
    assert "taken as a mishap" in result.warnings[-1]


def test_a_region_of_failed_analyses_counts_as_missing_the_limit():
    def diverging(a, b):
        if b > 2:
            raise RuntimeError("it diverged")
        return a

    result = assess(code(diverging), parameters=TWO, constraints={"y": {"upper": 2}})
    assert_probability(result.statistics, 1 - special.ndtr(2) ** 2)
    assert result.statistics.unanalysable == pytest.approx(special.ndtr(-2), rel=0.2)
    assert "fails throughout a region" in result.warnings[-1]


def test_a_discipline_that_never_works():
    def broken(a, b):
        raise RuntimeError("no licence")

    result = assess(code(broken), parameters=TWO)
    assert (result.outcome, result.statistics) == ("failed", None)
    assert "no licence" in result.message


def wavy(a, b):
    return a + np.sin(1.5 * b) + 0.2 * a * b


def test_cut_short_it_gives_wider_intervals_and_resumes_to_the_same_answer(tmp_path):
    job = {"parameters": TWO, "constraints": {"y": {"upper": 3}}, "outputs": ["y"]}
    kept = {"journal": tmp_path / "journal"}
    early = assess(code(wavy), options={"max_calls": 9}, solving=kept, **job)
    true = np.mean(wavy(*normals(2)) > 3)
    assert (early.outcome, early.statistics.confirmed) == ("limit", False)
    assert early.statistics.failure_interval[0] < true < early.statistics.failure_interval[1]
    own = early.statistics.outputs["y"]
    assert abs(own.mean[0]) < own.mean_error[0]
    resumed, whole = assess(code(wavy), solving=kept, **job), assess(code(wavy), **job)
    assert (resumed.statistics, resumed.calls) == (whole.statistics, whole.calls)
    assert_probability(whole.statistics, true)
    assert np.ptp(whole.statistics.failure_interval) < np.ptp(early.statistics.failure_interval) / 3
