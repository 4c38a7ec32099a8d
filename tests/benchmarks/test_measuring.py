"""The published figures are only as true as the counting and the judging."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime

from benchmarks.cutest.comparison import Comparison
from benchmarks.cutest.measure import Measured
from benchmarks.problems import cutest
from benchmarks.problems.counted import Counted
from benchmarks.problems.program import Judgement
from benchmarks.problems.ring import Ring
from benchmarks.problems.variants import SUITES
from benchmarks.waiting import rounds
from levelwise import solve
from levelwise.numerics.arrays import dense

# Hock and Schittkowski's published answer to their problem 71.
HS71 = np.array([1, 4.7429994, 3.8211503, 1.3794082])


def test_the_judge_accepts_the_published_answer_and_no_other_point():
    program, best = cutest.load("HS71"), cutest.best_known()["HS71"]
    assert program.judge(HS71).objective == approx(best)
    assert program.judge(HS71).solves(best - 1), "stationary, though not the lowest"
    assert not program.judge(HS71 * [1, 1, 1, 0.999]).solves(best), "lower, but infeasible"
    feasible = program.judge(np.array([2, 4, 4, 2]))
    assert feasible.feasible
    assert not feasible.solves(best)


@pytest.mark.parametrize("name", ["HS71", "HS100", "HS114", "BT13", "ALLINITC", "LUKVLE9"])
def test_the_quick_values_are_s2mpjs_own(name):
    program = cutest.load(name)
    x = program.start + np.random.default_rng(0).uniform(0, 0.1, len(program.start))
    assert program.values(x) == approx(program.values_and_slopes(x)[0], rel=1e-12)


def test_a_call_is_counted_once_for_each_discipline_kind_and_point():
    problem = Counted(cutest.load("HS71"))
    problem.constraints(HS71)
    problem.constraints(HS71.copy())
    assert problem.calls == 2
    problem.gradient(HS71)
    assert problem.calls == 4


def test_the_count_agrees_with_the_one_in_a_result():
    problem = Counted(cutest.load("HS71"))
    result = solve(problem.job(), problem.disciplines(), threads=False)
    assert problem.calls == sum(sum(counts.values()) for counts in result.calls.values())


@pytest.mark.parametrize("suite", ["rescaled", "shuffled"])
def test_a_variant_is_the_same_problem_with_true_derivatives(suite):
    original = cutest.load("HS113")
    problem, judge = SUITES[suite].pose(original)
    x = problem.program.start
    assert judge(x).objective == approx(original.judge(original.start).objective)
    assert problem.constraints(x) == approx(problem.program.values(x)[:-1])
    differenced = approx_fprime(x, problem.constraints, 1e-7 * np.abs(x))
    assert problem.constraint_jacobian(x) * x == approx(differenced * x, rel=1e-4, abs=1e-3)


def test_the_summary_counts_false_claims_and_compares_calls_where_both_solve():
    def column(*runs):
        names = ["A", "B", "C"]
        return {
            n: Measured(Judgement(f, 0, 1), True, calls, 1, 0.001, "")
            for n, (f, calls) in zip(names, runs, strict=True)
        }

    columns = {"sweep": column((0, 10), (0, 10), (5, 1)), "slsqp": column((0, 10), (0, 40), (0, 9))}
    assert "| levelwise | 2 | 1 | 0.50 | 1.00 |" in Comparison(["A", "B", "C"], columns).summary()


def test_calls_that_overlap_are_one_round():
    spans = [(0, 1), (0.1, 1.1), (1.2, 2.2), (2.3, 3.3), (2.3, 3.4)]
    assert rounds([SimpleNamespace(time=end, seconds=end - start) for start, end in spans]) == 3


@pytest.mark.parametrize("part", range(3))
def test_the_rings_derivatives_are_true(part):
    ring = Ring(4, 3)
    x = ring.flat("start") + np.random.default_rng(0).uniform(0, 0.5, 24)
    assert dense(ring.slopes(x)[part]) == approx(approx_fprime(x, lambda x: ring.values(x)[part]), abs=1e-5)
