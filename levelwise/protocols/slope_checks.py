"""Checks one service's derivatives as a job does, outside any job. Each function returns the faults, in words."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.service import Reply, Request, Service
from levelwise.evaluation.derivatives.derivative_check import Mismatch, mismatches, row_mismatches
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.block import Block
from levelwise.formulation.formulate import formulate
from levelwise.model.description import Description, Quantity
from levelwise.model.job import Job
from levelwise.numerics.arrays import Array
from levelwise.protocols.link import AnalysisFailed

Vectors = dict[str, Array]

# Each column costs a call or two.
MOST_COLUMNS = 500
MOST_FAULTS = 20


def jacobian_entries(service: Service, point: Vectors) -> list[str]:
    return _faults(service, point, mismatches)


def jacobian_directions(service: Service, point: Vectors) -> list[str]:
    return _faults(service, point, row_mismatches, "along one direction, ")


def hessian_directions(service: Service, point: Vectors) -> list[str]:
    return jacobian_directions(_Gradient(service), point) if point else []


def _faults(
    service: Service, point: Vectors, find: Callable[[Evaluator, Block, Array], list[Mismatch]], prefix: str = ""
) -> list[str]:
    description = service.description
    # A name on both sides would make a coupling, so here the output gets another.
    outputs = {f"{name} (out)" if name in point else name: name for name in description.outputs}
    apart = _Renamed(service, outputs)
    job = Job.parse(
        {
            "variables": {name: {"start": values} for name, values in point.items()},
            "disciplines": ["checked"],
            "constraints": {name: {"equals": 0} for name in outputs},
        }
    )
    problem = formulate(job, {"checked": apart.description})
    with closing(Gateway({"checked": apart}, ListeningJournal(), job.options)) as gateway:
        evaluator = Evaluator(problem, gateway)
        faults = [f"{prefix}{found}" for found in find(evaluator, problem.blocks[0], problem.start)]
    if evaluator.failures and not faults:
        raise AnalysisFailed(f"not every entry could be checked, since an analysis failed: {evaluator.failures[0][1]}")
    more = [f"and {len(faults) - MOST_FAULTS} more entries"] if len(faults) > MOST_FAULTS else []
    return faults[:MOST_FAULTS] + more


class _Gradient:
    """The gradient of a weighted sum of a service's outputs, as a service whose Jacobian is that sum's Hessian."""

    def __init__(self, service: Service) -> None:
        self._service, self.concurrency = service, service.concurrency
        inputs, random = service.description.inputs, np.random.default_rng(0)
        self._weights = {name: random.uniform(0.5, 1.5, one.size) for name, one in service.description.outputs.items()}
        self._names = {name: f"gradient by {name}" for name in inputs}
        outputs = {self._names[name]: Quantity(size=one.size) for name, one in inputs.items()}
        self.description = Description.model_construct(inputs=inputs, outputs=outputs, jacobian=True)

    def call(self, request: Request) -> Reply:
        if (reply := self._service.call(Request(request.inputs, jacobian=True))).jacobian is None:
            return Reply(failure=reply.failure)
        gradient = {self._names[name]: np.zeros(values.size) for name, values in request.inputs.items()}
        for output, blocks in reply.jacobian.items():
            for name, block in blocks.items():
                gradient[self._names[name]] += block.T @ self._weights[output]
        if not request.jacobian:
            return Reply(gradient)
        if (reply := self._service.call(Request(request.inputs, weights=self._weights))).hessian is None:
            return Reply(gradient, failure=reply.failure)
        return Reply(gradient, {output: reply.hessian.get(name, {}) for name, output in self._names.items()})


class _Renamed:
    def __init__(self, service: Service, outputs: dict[str, str]) -> None:
        self._service, self._outputs, self.concurrency = service, outputs, service.concurrency
        described = {name: service.description.outputs[own] for name, own in outputs.items()}
        self.description = service.description.model_copy(update={"outputs": described})

    def call(self, request: Request) -> Reply:
        reply = self._service.call(request)
        outputs = reply.outputs and {name: reply.outputs[own] for name, own in self._outputs.items()}
        jacobian = reply.jacobian and {name: reply.jacobian.get(own, {}) for name, own in self._outputs.items()}
        return Reply(outputs, jacobian, failure=reply.failure)
