"""Checks what a discipline returned against its description."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from levelwise.errors import DisciplineError, suggestion
from levelwise.evaluation.calls.service import Blocks, Reply, Request
from levelwise.model.description import Description, Quantity
from levelwise.model.files import Files, checked_file
from levelwise.numerics.arrays import Array, Matrix

# JSON has no such numbers, so Java, .NET and protobuf write them as these texts.
NOT_FINITE = ("NaN", "Infinity", "-Infinity")
# The square of a larger number overflows. Codes also send the largest float to mean that they failed.
LARGEST_NUMBER = 1e150


class MalformedReply(DisciplineError):
    """The reply does not fit the description."""


def checked_reply(description: Description, request: Request, raw: Mapping[str, Any]) -> Reply:
    """`raw` holds `outputs`, `jacobian` and `hessian`, as lists or matrices. Unasked parts are ignored."""
    outputs, files = None, Files()
    if request.values:
        _require_mapping(raw.get("outputs"), "outputs")
        outputs = checked_vectors(description.outputs, raw["outputs"], "output")
        for name, values in outputs.items():
            if fault := _unusable(values):
                return Reply(failure=f"output '{name}' {fault}")
        files = checked_files(description.file_outputs, raw["outputs"], "output")
    derivatives: dict[str, Blocks] = {}
    if request.jacobian:
        derivatives["jacobian"] = _blocks(raw.get("jacobian"), description.outputs, description.inputs, "jacobian")
    if request.weights is not None:
        derivatives["hessian"] = _blocks(raw.get("hessian"), description.inputs, description.inputs, "hessian")
    for kind, blocks in derivatives.items():
        for row, by_column in blocks.items():
            for column, matrix in by_column.items():
                if fault := _unusable(matrix if isinstance(matrix, np.ndarray) else matrix.data):
                    return Reply(outputs, failure=f"{kind} of '{row}' by '{column}' {fault}", files=files)
    return Reply(outputs, derivatives.get("jacobian"), derivatives.get("hessian"), files=files)


def checked_files(names: Iterable[str], raw: Mapping[str, Any], kind: str) -> Files:
    files = {}
    for name in names:
        try:
            files[name] = checked_file(raw.get(name))
        except ValueError as error:
            raise MalformedReply(f"{kind} '{name}': {error}") from None
    return files


def checked_vectors(quantities: Mapping[str, Quantity], raw: Mapping[str, Any], kind: str) -> dict[str, Array]:
    """One flat array for each quantity. A null stands for NaN."""
    vectors = {}
    for name, quantity in quantities.items():
        if name not in raw:
            raise MalformedReply(f"{kind} '{name}' is missing")
        if raw[name] is None:
            vectors[name] = np.full(quantity.size, np.nan)
            continue
        vectors[name] = _numbers(raw[name], f"{kind} '{name}'").ravel()
        if vectors[name].size != quantity.size:
            raise MalformedReply(f"{kind} '{name}' has {vectors[name].size} entries, not {quantity.size} as described")
    return vectors


def _unusable(numbers: Array) -> str | None:
    if (largest := np.abs(numbers).max(initial=0.0)) <= LARGEST_NUMBER:
        return None
    return f"is beyond {LARGEST_NUMBER:g} in size, too large to work with" if np.isfinite(largest) else "is not finite"


def _blocks(raw: Any, rows: Mapping[str, Quantity], columns: Mapping[str, Quantity], kind: str) -> Blocks:
    _require_mapping(raw, kind, rows)
    blocks: Blocks = {}
    for row, by_column in raw.items():
        _require_mapping(by_column, f"{kind} of '{row}'", columns)
        blocks[row] = {
            column: _matrix(entry, (rows[row].size, columns[column].size), f"{kind} of '{row}' by '{column}'")
            for column, entry in by_column.items()
        }
    return blocks


def _require_mapping(raw: Any, label: str, valid: Mapping[str, Quantity] | None = None) -> None:
    if not isinstance(raw, Mapping):
        found = "missing" if raw is None else f"a {type(raw).__name__}"
        raise MalformedReply(f"the reply's {label} must map names to values, but is {found}")
    for name in raw:
        # A missing block means zero, so a misspelt name must not pass.
        if valid is not None and name not in valid:
            raise MalformedReply(f"the reply's {label} has the unknown name {name!r:.80}; {suggestion(name, valid)}")


def _matrix(raw: Any, shape: tuple[int, int], label: str) -> Matrix:
    if raw is None:
        return sparse.csr_array(([np.nan], ([0], [0])), shape=shape)
    if isinstance(raw, Mapping):
        return _from_triplets(raw, shape, label)
    matrix = sparse.csr_array(raw, dtype=float, copy=True) if sparse.issparse(raw) else _numbers(raw, label)
    if matrix.ndim < 2 and np.prod(matrix.shape) == shape[0] * shape[1] and 1 in shape:
        return matrix.reshape(shape)
    if matrix.shape != shape:
        raise MalformedReply(f"{label} has shape {matrix.shape}, not {shape}")
    return matrix


def _from_triplets(raw: Mapping[str, Any], shape: tuple[int, int], label: str) -> Matrix:
    if not {"rows", "cols", "values"} <= raw.keys():
        raise MalformedReply(f"{label} is sparse, so it needs 'rows', 'cols' and 'values'")
    rows, columns, values = (_numbers(raw[key], f"'{key}' of {label}").ravel() for key in ("rows", "cols", "values"))
    if not len(rows) == len(columns) == len(values):
        raise MalformedReply(f"{label} has 'rows', 'cols' and 'values' of different lengths")
    for key, index, size in (("rows", rows, shape[0]), ("cols", columns, shape[1])):
        if not ((index >= 0) & (index < size) & (index == np.floor(index))).all():
            raise MalformedReply(f"'{key}' of {label} must be whole numbers from 0 to {size - 1}")
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)


def _numbers(raw: Any, label: str) -> Array:
    """A copy, since a discipline may reuse its buffers. Null and complex entries become NaN: a failed analysis."""
    try:
        array = np.array(raw)
        if array.dtype.kind == "c":
            return np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind in "fiu":
            return array.astype(float, copy=False)
        if array.dtype.kind in "OU":
            array = np.array(raw, dtype=object)
            if all(entry in NOT_FINITE for entry in array.flat if isinstance(entry, str | bytes)):
                return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise MalformedReply(f"{label} is not a number or a regular list of numbers: {raw!r:.80}")
