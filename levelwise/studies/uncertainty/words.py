"""What a job with scatter says in its message and its warnings."""

from collections.abc import Iterator

from levelwise.model.statistics import Statistics
from levelwise.studies.designs import counted
from levelwise.surrogates import System


def on_statistics(found: Statistics, has_limits: bool) -> str:
    lowest, highest = found.failure_interval
    parts = []
    if has_limits and highest <= 1e-7:
        parts.append("The probability of missing a limit is below 1e-07.")
    elif has_limits:
        parts.append(
            f"A limit is missed with probability {found.failure_probability:.3g} ({lowest:.3g} to {highest:.3g})."
        )
    if not found.confirmed:
        parts.append("The statistics are from models that real calls have not confirmed, so their errors are widened.")
    return " ".join(parts)


def on_stall(lacking: str) -> str:
    return (
        f"Stalled: more calls would not make {lacking or 'the statistics'} accurate. An output may jump, "
        "or have noise that its 'precision' does not state."
    )


def on_failures(system: System, found: Statistics) -> Iterator[tuple[str, str]]:
    """For each discipline that has failed: its name, and how that was counted."""
    for model in system.models:
        name = model.block.listed or model.block.name
        said = next((text for own, text in system.evaluator.failures if own == model.block.name), "")
        if model.mishaps:
            yield (
                name,
                (
                    f"Discipline '{model.block.name}' failed in {counted(model.mishaps, 'call')}, but worked close by. "
                    f"That is taken as a mishap, and not as a missed limit. It first said: {said}"
                ),
            )
        if model.failed:
            yield (
                name,
                (
                    f"Discipline '{model.block.name}' fails throughout a region. Cases there miss the limits "
                    f"that rest on it, and are left out of means, spreads and shares: {found.unanalysable:.2%} of all. "
                    f"It first said: {said}"
                ),
            )
