"""The default method: plan on quadratic models of every output, sweep through the disciplines, and judge."""

from collections.abc import Generator

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.course import Course
from levelwise.methods.multilevel.search import Halt, Halted, Search
from levelwise.methods.steps import Iterate, Notice, Run, Verdict


def refusal(problem: Problem) -> str | None:
    return None


def run(evaluator: Evaluator, start: Point) -> Run:
    course = Course(evaluator, start)
    ahead = course.first()
    while not isinstance(ahead, Verdict):
        halt = yield from _descend(evaluator, ahead)
        yield from ahead.inquiry.fresh_notices()
        ahead = course.after(ahead, halt)
    return ahead


def _descend(evaluator: Evaluator, search: Search) -> Generator[Iterate | Notice, None, Halt]:
    try:
        while True:
            yield from search.inquiry.fresh_notices()
            step = search.plan()
            evaluator.begin_iteration()
            trial = search.sweep(step)
            yield search.judge(step, trial)
            search.check_models()
    except Halted as halted:
        return halted.reason
