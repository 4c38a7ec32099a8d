from levelwise.model.events import CallEvent, IterateEvent
from levelwise.model.job import Job


def bowl_job(**fields):
    document = {"variables": {"x": {"start": 1}}, "disciplines": ["bowl"], "objective": {"minimize": "f"}}
    return Job.parse(document | fields)


def call_event(**inputs):
    return CallEvent(discipline="bowl", iteration=0, inputs=inputs, values=True, jacobian=False, seconds=0.5)


def iterate_event(iteration, **variables):
    figures = {"objective": 1 / iteration, "violation": 0.0, "violation_by_block": {}, "optimality": None, "radius": 1}
    return IterateEvent(iteration=iteration, accepted=True, estimated=False, variables=variables, **figures)
