"""A Functional Mock-up Unit, of FMI 2 or 3, as a Discipline."""

import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import fmpy
import numpy as np

from levelwise.errors import JobError
from levelwise.protocols import fmu_simulation
from levelwise.protocols.fmu_units import mark_differences, unit_name, units_of
from levelwise.protocols.function import Discipline, Values, Warned
from levelwise.protocols.selection import Quantities, Selection

_REAL_TYPES = ("Real", "Float32", "Float64")
# Modelica writes an array as scalars, `x[1]`, `x[2]`.
_ENTRY = re.compile(r"(.+)\[[\d, ]+\]")
ENDED_EARLY = "the model ended a simulation before its stop time, so the outputs are those of that moment"


def from_fmu(path: Path, selection: Selection) -> Discipline:
    runner = _Runner(path)
    inputs, outputs = runner.quantities("parameter", "input"), runner.quantities("output")
    if selection.outputs:
        outputs |= runner.quantities("local", "calculatedParameter")
    if not outputs:
        raise JobError(f"{path} has no real output; name some of its local variables with --outputs")
    inputs, outputs = selection.apply(inputs, outputs)
    runner.outputs = list(outputs)
    return Discipline(path.stem, inputs, outputs, runner.evaluate)


class _Runner:
    """Each call simulates a fresh instance through the default experiment, and reads the outputs at its end."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise JobError(f"there is no file {path}")
        try:
            self._model = model = fmpy.read_model_description(path, validate=False)
            mark_differences(model, path)
        except Exception as error:
            raise JobError(f"{path} is not an FMU that can be read: {error}") from None
        if model.fmiVersion.startswith("1") or not (model.coSimulation or model.modelExchange):
            raise JobError(f"{path}: export it for co-simulation or model exchange, in FMI 2 or 3")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(path)):
            raise JobError(f"{path} has no binary for {fmpy.platform}, only {platforms}; export or compile it for here")
        self._simulator = _Simulator(path)
        weakref.finalize(self, self._simulator.close)
        self._vectors = _vectors([variable for variable in model.modelVariables if variable.type in _REAL_TYPES])
        self.outputs: list[str] = []

    def quantities(self, *causalities: str) -> Quantities:
        quantities: Quantities = {}
        for name, variables in self._vectors.items():
            if variables[0].causality in causalities and (size := sum(map(_size, variables))):
                quantities[name] = {"size": size, "units": units_of(variables[0], self._model)}
                if "input" in causalities and all(variable.start is not None for variable in variables):
                    starts = [np.resize(np.array(v.start.split(), float), _size(v)) for v in variables]
                    default = np.concatenate(starts)
                    quantities[name]["default"] = default if np.isfinite(default).all() else None
        return quantities

    def evaluate(self, inputs: Values) -> Values:
        starts: dict[str, Any] = {}
        for name, values in inputs.items():
            variables = self._vectors[name]
            parts = np.split(values, np.cumsum([_size(variable) for variable in variables])[:-1])
            starts |= {v.name: part.tolist() if v.shape else part[0] for v, part in zip(variables, parts, strict=True)}
        read = [variable.name for name in self.outputs for variable in self._vectors[name]]
        found, ended_early = self._simulator.simulate(starts, read)
        outputs = {name: np.concatenate([found[v.name] for v in self._vectors[name]]) for name in self.outputs}
        return Warned(outputs, ENDED_EARLY) if ended_early else outputs


class _Simulator:
    """The process that simulates. It starts at the first call, and again after it has died."""

    def __init__(self, path: Path) -> None:
        self._folder, self._lock = fmpy.extract(path), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def simulate(self, starts: dict[str, Any], read: list[str]) -> tuple[Values, bool]:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._stop()
                command = [sys.executable, "-P", fmu_simulation.__file__, self._folder]
                self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            process = self._process
            assert process.stdin and process.stdout
            try:
                pickle.dump((starts, read), process.stdin)
                process.stdin.flush()
                answer: tuple[Values, bool] | str = pickle.load(process.stdout)
            except (EOFError, OSError):
                status = process.wait()
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                answer = f"The FMU ended its process ({how})."
            except BaseException:
                # After Ctrl-C, this call's answer must not pass for the next one's.
                self._stop()
                raise
        if isinstance(answer, str):
            raise RuntimeError(answer)
        return answer

    def close(self) -> None:
        self._stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _stop(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()


def _vectors(variables: list[Any]) -> dict[str, list[Any]]:
    """Entries of one array are joined under its name, if they are all of one kind."""
    arrays: dict[str, list[Any]] = {}
    for variable in variables:
        entry = _ENTRY.fullmatch(variable.name)
        arrays.setdefault(entry[1] if entry else variable.name, []).append(variable)
    vectors = {}
    for name, entries in arrays.items():
        if len({(entry.causality, unit_name(entry)) for entry in entries}) == 1:
            vectors[name] = sorted(entries, key=lambda entry: [*map(int, re.findall(r"\d+", entry.name[len(name) :]))])
        else:
            vectors |= {entry.name: [entry] for entry in entries}
    return vectors


def _size(variable: Any) -> int:
    return int(np.prod(variable.shape or ()))
