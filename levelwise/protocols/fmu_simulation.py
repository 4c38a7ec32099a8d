"""Simulates one FMU in a process of its own, which runs this file.

FMPy has one logger for all FMI 2 models and changes the working directory, and an FMU's own code may crash.
It imports nothing of levelwise, so that the process starts quickly.
"""

import math
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import fmpy
import numpy as np
from fmpy.simulation import Recorder, instantiate_fmu

_WARNING = 1
LAST_MESSAGES = 3


def simulate(folder: str, model: Any, starts: dict[str, Any], read: list[str]) -> tuple[dict[str, Any], bool]:
    """Of a fresh instance: the values at the end of the default experiment, and whether the model ended it early."""
    messages: list[str] = []

    def log(*arguments: Any) -> None:
        *_, status, _, message = arguments
        if status >= _WARNING and message:
            messages[:] = [*messages, message.decode(errors="replace").strip()][-LAST_MESSAGES:]

    # These explain an error only if asked for a full log, which would slow others down.
    must_log = (model.generationTool or "").startswith("PythonFMU")
    try:
        instance = instantiate_fmu(folder, model, debug_logging=must_log, logger=log)
        try:
            return _run(instance, folder, model, starts, read)
        finally:
            with suppress(Exception):
                instance.freeInstance()
    except Exception as error:
        raise RuntimeError(" ".join([*messages, str(error)])) from None


def _run(
    instance: Any, folder: str, model: Any, starts: dict[str, Any], read: list[str]
) -> tuple[dict[str, Any], bool]:
    start = float(getattr(model.defaultExperiment, "startTime", None) or 0)
    stated = getattr(model.defaultExperiment, "stopTime", None)
    stop = start + 1 if stated is None else float(stated)
    if model.coSimulation:
        instance.doStep = _strict(instance.doStep, stop)
    last, terminate = Recorder(instance, model, read), instance.terminate

    def read_and_terminate() -> None:
        last.sample(stop)
        terminate()

    instance.terminate = read_and_terminate
    times = fmpy.simulate_fmu(
        folder,
        model_description=model,
        fmu_instance=instance,
        start_values=starts,
        output=[],
        output_interval=_communication_step(model),
        step_finished=_forget_earlier_steps,
    )["time"]
    [row] = last.result()
    return {name: np.ravel(row[name]) for name in read}, not model.coSimulation and _before(times[-1], stop)


def _communication_step(model: Any) -> float | None:
    """Unless it is told the step, FMPy doubles it until a thousand steps are enough."""
    if not model.coSimulation:
        return None
    preferred = float(getattr(model.defaultExperiment, "stepSize", None) or 0)
    internal = float(model.coSimulation.fixedInternalStepSize or 0)
    if internal and not (preferred and math.isclose(preferred, round(preferred / internal) * internal)):
        return internal
    return preferred or None


def _forget_earlier_steps(time: float, recorder: Any) -> bool:
    del recorder.rows[:-1]
    return True


def _before(time: float, stop: float) -> bool:
    return bool(time < stop and not math.isclose(time, stop))


def _strict(step: Callable[..., Any], stop: float) -> Callable[..., Any]:
    """FMPy takes a step that the FMU discards or cuts short for the end of the simulation, or tries it for ever."""

    def stepped(**named: Any) -> Any:
        time = named["currentCommunicationPoint"]
        try:
            flags = step(**named)
        except Exception as error:
            raise RuntimeError(f"The step from t = {time} failed: {error}") from None
        # Only FMI 3 returns them.
        if isinstance(flags, tuple) and flags[1] and _before(flags[3], stop):
            raise RuntimeError(f"The model ended the simulation in the step from t = {time}, before t = {stop:g}.")
        return flags

    return stepped


def _serve(folder: str) -> None:
    """Answers each pickled request on standard input with a result, or with the words of its failure."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The FMU's own reading and printing must not touch the two pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        # The pipe closes when the parent ends, however it ends.
        with suppress(Exception):
            while True:
                requests.put(pickle.load(asked))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    model = fmpy.read_model_description(folder, validate=False)
    while True:
        try:
            answer: object = simulate(folder, model, *requests.get())
        except RuntimeError as error:
            answer = str(error)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
