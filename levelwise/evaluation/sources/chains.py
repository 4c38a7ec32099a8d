"""Calls a discipline after those that make the files which it reads. The gateway pays for none of them twice."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.formulation.block import Block
from levelwise.model.files import File
from levelwise.numerics.arrays import Array

Wanted = tuple[Block, Array, Request]
"""A block, the unknowns, and its request without the files."""
Ask = Callable[[list[tuple[Block, Request]]], list[Reply]]

# A file that was made a moment ago may be lost once more, by a restart or a clean-up. More often is no mishap.
MOST_LOSSES = 2


def ask(gateway: Gateway, wanted: Sequence[Wanted]) -> list[Reply]:
    """Each step of the chains goes out together."""
    return _through(wanted, lambda requests: _with_files_at_hand(gateway, requests))


def peek(gateway: Gateway, wanted: Wanted) -> Reply:
    return _through([wanted], lambda requests: [gateway.peek(*each) for each in requests])[0]


def restore(gateway: Gateway, file: File) -> None:
    """Makes a file again that no machine has, and before it any lost file that went into it."""
    custody, losses = gateway.files, 0
    origin = custody.origins[file["sha256"]]
    with custody.reading([file, *origin.request.files.values()]):
        while not _is_at_hand(gateway, file):
            reply, is_new = gateway.ask_again(origin.block, origin.request)
            losses += is_new
            if losses > MOST_LOSSES + bool(origin.request.files):
                raise _lost_for_good(file, origin.block)
            if reply.lost:
                for read in origin.request.files.values():
                    restore(gateway, read)
            elif reply.outputs is not None:
                custody.replace(origin.files, reply.files)
            elif is_new:
                raise DisciplineError(
                    f"The file {file['name']} is lost, and discipline '{origin.block.name}' failed to make it again: "
                    f"{reply.failure}"
                )


def _is_at_hand(gateway: Gateway, file: File) -> bool:
    return gateway.files.storage is None or gateway.files.storage.has(gateway.files.current({"": file})[""])


def _through(wanted: Sequence[Wanted], call: Ask) -> list[Reply]:
    steps = [(link.maker, x[block.columns]) for block, x, _ in wanted for link in block.links.values()]
    faults = [maker.input_failure(x) for maker, x in steps]
    sound = [(maker, x, Request(maker.inputs(x))) for (maker, x), bad in zip(steps, faults, strict=True) if not bad]
    answered = iter(_through(sound, call) if sound else ())
    made = (Reply(failure=fault) if fault else next(answered) for fault in faults)
    requests, stopped = [], dict[int, Reply]()
    for k, (block, _, request) in enumerate(wanted):
        files = {}
        for own, link in block.links.items():
            if (reply := next(made)).outputs is not None:
                files[own] = reply.files[link.output]
            else:
                words = f"'{link.maker.name}' failed to make the file '{own}': {reply.failure}"
                stopped.setdefault(k, Reply(failure=reply.failure and words))
        if k not in stopped:
            requests.append((block, replace(request, files=files) if files else request))
    replies = iter(call(requests))
    return [stopped.get(k) or next(replies) for k in range(len(wanted))]


def _with_files_at_hand(gateway: Gateway, requests: list[tuple[Block, Request]]) -> list[Reply]:
    if not (read := [file for _, request in requests for file in request.files.values()]):
        return gateway.ask(requests)
    with gateway.files.reading(read):
        replies, losses = gateway.ask(requests), 0
        while waiting := [k for k, reply in enumerate(replies) if reply.lost]:
            lost = [requests[k][1].files[own] for k in waiting for own in replies[k].lost]
            if (losses := losses + 1) > MOST_LOSSES + max(len(requests[k][1].files) for k in waiting):
                raise _lost_for_good(lost[0], gateway.files.origins[lost[0]["sha256"]].block)
            for file in lost:
                restore(gateway, file)
            for k, reply in zip(waiting, gateway.ask([requests[k] for k in waiting]), strict=True):
                replies[k] = reply
        return replies


def _lost_for_good(file: File, maker: Block) -> DisciplineError:
    return DisciplineError(
        f"The file {file['name']} of discipline '{maker.name}' is missing or damaged each time that it is made; "
        "check the disk that holds its files, and resume"
    )
