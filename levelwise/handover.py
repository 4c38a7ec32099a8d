"""The files of a result: they are found, made sure of, and then all that the job keeps."""

from collections.abc import Iterable

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.gateway import Gateway, LimitReached
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.chains import restore
from levelwise.methods.steps import Verdict
from levelwise.model.files import Files
from levelwise.model.result import Design, Result, listed_files
from levelwise.numerics.arrays import Array


def files_at(evaluator: Evaluator, x: Array, measurements: Iterable[Measurement] = ()) -> Files:
    """Those that are already made, by the job's names."""
    problem, given, files = evaluator.problem, {each.block: each.files for each in measurements}, Files()
    for block in (block for block in [*problem.blocks, *problem.bystanders] if block.file_outputs):
        own = given.get(block) or ((known := evaluator.known(block, x)) and known.files)
        files |= {name: own[output] for name, output in block.file_outputs.items() if own}
    return files


def keep_best(evaluator: Evaluator, accepted: Array | None) -> None:
    """One of these two points is likely to be returned."""
    if (best := evaluator.best) and evaluator.gateway.files.origins:
        kept = [
            files_at(evaluator, best.x, best.measurements),
            {} if accepted is None else files_at(evaluator, accepted),
        ]
        evaluator.gateway.keep_files(file for files in kept for file in files.values())


def secured(gateway: Gateway, result: Result, cancelled: Verdict) -> Result:
    """A file that is lost is made again, or else left out with a warning."""
    if result.outcome in ("cancelled", "failed") or not gateway.files.origins:
        return result
    listed = listed_files(result)
    lost, cause = set(), None
    with gateway.files.reading(listed.values()):
        for digest, file in listed.items():
            try:
                if digest in gateway.files.origins:
                    restore(gateway, file)
            except Cancelled:
                return result.model_copy(update={"outcome": cancelled.outcome, "message": cancelled.message})
            except (LimitReached, DisciplineError) as error:
                lost.add(digest)
                cause = cause or f"Files that are lost are left out of the result, such as {file['name']}. {error}"
        gateway.keep_files(listed.values())
    points: list[Result | Design] = [result, *result.designs]
    for point in points:
        point.files = {name: file for name, file in point.files.items() if file["sha256"] not in lost}
    result.warnings += [cause] if cause else []
    return result


def with_current_files(gateway: Gateway, result: Result) -> Result:
    """Each file as it was last made."""
    if not gateway.files.remakes:
        return result
    current = gateway.files.current
    designs = [row.model_copy(update={"files": current(row.files)}) for row in result.designs]
    return result.model_copy(update={"files": current(result.files), "designs": designs})
