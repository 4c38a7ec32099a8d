"""A discipline made of Python functions."""

import logging
import traceback
from collections.abc import Callable, Container, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import ValidationError

from levelwise.errors import JobError, suggestion
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.files.calls import NotMade, kept_output, paths_for_function
from levelwise.model.description import Description, Quantity
from levelwise.model.fields import explain
from levelwise.model.files import is_file_kind
from levelwise.numerics.arrays import Array
from levelwise.protocols.fingerprints import digest_of
from levelwise.protocols.replies import checked_reply

log = logging.getLogger(__name__)

Values = dict[str, Array]
# Most often mistakes in the code, whose messages say little without their place.
SLIPS = (AttributeError, LookupError, NameError, TypeError)


class Discipline:
    """An analysis with named inputs and outputs.

    `inputs` and `outputs` map each name to its size, or to `{"size", "units", "default"}`. The functions take a
    dictionary of 1-D arrays, and must depend on nothing else. An exception in one of them is a failed analysis.
    A file is `{"kind": "file"}`, and is given and returned as a path.
    `concurrency` is how many calls may run at once, in threads.
    """

    def __init__(
        self,
        name: str,
        inputs: Mapping[str, int | Mapping[str, Any]],
        outputs: Mapping[str, int | Mapping[str, Any]],
        evaluate: Callable[[dict[str, Any]], Mapping[str, Any]],
        jacobian: Callable[[Values], Mapping[str, Mapping[str, Any]]] | None = None,
        hessian: Callable[[Values, Values], Mapping[str, Mapping[str, Any]]] | None = None,
        *,
        version: str | None = None,
        concurrency: int = 1,
    ) -> None:
        for label, function in (("evaluate", evaluate), ("jacobian", jacobian), ("hessian", hessian)):
            if not callable(function) and (function is not None or label == "evaluate"):
                raise JobError(f"discipline '{name}': {label} must be a function, not {function!r:.60}")
        if not isinstance(concurrency, int) or concurrency < 1:
            raise JobError(f"discipline '{name}': concurrency must be a whole number, at least 1")
        if not isinstance(name, str):
            raise JobError(f"a discipline's name must be text, not {name!r:.60}")
        for side, quantities in (("inputs", inputs), ("outputs", outputs)):
            _refuse_unknown_keys(quantities, f"discipline '{name}': {side}")
        self.name, self.evaluate, self.jacobian, self.hessian = name, evaluate, jacobian, hessian
        self.concurrency = concurrency
        offers = {"jacobian": jacobian is not None, "hessian": hessian is not None, "separate_derivatives": True}
        try:
            self._description = Description.model_validate(
                {"name": name, "version": version, "inputs": inputs, "outputs": outputs, **offers}
            )
        except ValidationError as error:
            raise JobError(f"discipline '{name}': {explain(error)}") from None

    def __repr__(self) -> str:
        return f"Discipline({self.name!r}, {list(self._description.inputs)} -> {list(self._description.outputs)})"


class WholeModel(Discipline):
    """Its functions may be given only some of the inputs, and its Jacobian a list of `outputs`."""


class Warned(Values):
    """Outputs that an adapter returns with a warning."""

    def __init__(self, outputs: Values, *warnings: str) -> None:
        super().__init__(outputs)
        self.warnings = warnings


class FunctionService:
    """Calls a Discipline in this process."""

    def __init__(self, discipline: Discipline) -> None:
        self.description, self.concurrency = discipline._description, discipline.concurrency
        self._discipline = discipline

    @property
    def is_whole_model(self) -> bool:
        return isinstance(self._discipline, WholeModel)

    def only(self, inputs: Container[str], outputs: Container[str]) -> "FunctionService":
        """A part of a whole model."""
        whole, model = self.description, copy(self._discipline)
        kept = {
            "inputs": {name: quantity for name, quantity in whole.inputs.items() if name in inputs},
            "outputs": {name: quantity for name, quantity in whole.outputs.items() if name in outputs},
        }
        # The results still depend on the values of the inputs that are left out.
        fingerprint = digest_of(whole.without_surroundings().identity())
        model._description = whole.model_copy(update=kept | {"fingerprint": fingerprint})
        if jacobian := cast(Callable[..., Any] | None, model.jacobian):
            model.jacobian = partial(jacobian, outputs=list(kept["outputs"]))
        return FunctionService(model)

    def call(self, request: Request) -> Reply:
        if not self.description.has_files:
            return self._call(request, {})
        with paths_for_function(request) as paths:
            return self._call(request, paths)

    def _call(self, request: Request, paths: dict[str, Any]) -> Reply:
        discipline, raw = self._discipline, dict[str, Any]()
        values = Reply()
        if request.values:
            try:
                raw["outputs"] = discipline.evaluate(_copies(request.inputs) | paths)
            except Exception as error:
                return Reply(failure=_words(error))
            try:
                values = checked_reply(self.description, Request(request.inputs), self._with_files_kept(request, raw))
            except NotMade as error:
                return Reply(failure=str(error))
            if isinstance(raw["outputs"], Warned):
                values = replace(values, warnings=raw["outputs"].warnings)
            if values.failure or not (request.jacobian or request.weights is not None):
                return values
        try:
            if request.jacobian and discipline.jacobian:
                raw["jacobian"] = discipline.jacobian(_copies(request.inputs) | paths)
            if request.weights is not None and discipline.hessian:
                raw["hessian"] = discipline.hessian(_copies(request.inputs) | paths, _copies(request.weights))
        except Exception as error:
            return replace(values, failure=_words(error))
        slopes = checked_reply(self.description, Request(request.inputs, False, request.jacobian, request.weights), raw)
        return replace(slopes, outputs=values.outputs, warnings=values.warnings, files=values.files)

    def _with_files_kept(self, request: Request, raw: dict[str, Any]) -> dict[str, Any]:
        if not (names := self.description.file_outputs) or not isinstance(outputs := raw["outputs"], Mapping):
            return raw
        return {"outputs": {**outputs, **{name: kept_output(request, name, outputs.get(name)) for name in names}}}


def _refuse_unknown_keys(quantities: object, field: str) -> None:
    """A description on the wire may hold extensions. Here, an unknown key is a slip that would be ignored."""
    for name, given in quantities.items() if isinstance(quantities, Mapping) else ():
        if isinstance(given, Mapping) and "kind" in given:
            if not is_file_kind(given) or len(given) > 1:
                raise JobError(f'{field}.{name}: a file is {{"kind": "file"}} alone, and numbers have no kind')
            continue
        for key in given if isinstance(given, Mapping) else ():
            if key not in Quantity.model_fields:
                raise JobError(f"{field}.{name}: unknown key {key!r}; {suggestion(key, Quantity.model_fields)}")


def _copies(vectors: Values) -> Values:
    """The user's function may write to its arguments."""
    return {name: values.copy() for name, values in vectors.items()}


def _words(error: Exception) -> str:
    log.info("An analysis failed:", exc_info=error)
    words = f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
    # The first frame is `_call`, and the second is the user's function.
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if not (frames and isinstance(error, SLIPS)):
        return words
    last = next(frame for frame in reversed(frames) if frame.filename == frames[0].filename)
    return f"{words} ({Path(last.filename).name}, line {last.lineno})"


def same_point(first: Values | None, second: Values) -> bool:
    return first is not None and all(np.array_equal(first[name], values) for name, values in second.items())
