"""Small disciplines for jobs with scatter. Their functions also take arrays, for plain Monte Carlo."""

import inspect

import numpy as np

from levelwise import Discipline, solve

STANDARD = {"mean": 0, "std": 1}


def code(function, outputs="y", sizes=None, **more):
    """The function's arguments name the inputs."""
    sizes, names = sizes or {}, outputs.split()
    inputs = {name: sizes.get(name, 1) for name in inspect.signature(function).parameters}

    def evaluate(given):
        found = function(**given)
        return dict(zip(names, found if len(names) > 1 else [found], strict=True))

    return Discipline(more.pop("name", names[0]), inputs, {n: sizes.get(n, 1) for n in names}, evaluate, **more)


def run(*disciplines, solving=None, **job):
    return solve({"disciplines": [each.name for each in disciplines], **job}, disciplines, **(solving or {}))


def assess(*disciplines, outputs=None, **job):
    return run(*disciplines, study={"kind": "uncertainty", "outputs": outputs}, **job)


def calls(result):
    return sum(own["values"] for own in result.calls.values())


def normals(size, count=400_000):
    return np.random.default_rng(1).standard_normal((size, count))


def assert_probability(statistics, true):
    lowest, highest = statistics.failure_interval
    assert abs(statistics.failure_probability / true - 1) < 0.1, (statistics.failure_probability, true)
    assert 0.97 * lowest <= true <= 1.03 * highest, (lowest, true, highest)
