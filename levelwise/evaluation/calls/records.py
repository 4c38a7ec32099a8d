"""The journal's keys and records. This is a stored format: later versions must still read it."""

import hashlib
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from scipy import sparse

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.service import Blocks, Reply, Request
from levelwise.numerics.arrays import Array, Matrix

RECORD_FORMAT = 1
# A record is this header (format, length of the JSON index), the index, and then the arrays' little-endian bytes.
_HEADER = struct.Struct("<BI")


def point_key(service: str, vectors: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(service.encode())
    for name in sorted(vectors):
        digest.update(b"\0" + name.encode() + b"\0")
        # Adding zero turns -0.0 into 0.0.
        digest.update((vectors[name] + 0.0).astype("<f8", copy=False).tobytes())
    return digest.hexdigest()[:32]


def request_point(service: str, request: Request) -> str:
    """A file counts by its content alone."""
    files = "".join(f"\0{name}\0{file['sha256']}" for name, file in sorted(request.files.items()))
    return point_key(service + files, request.inputs)


def call_key(point: str, request: Request) -> str:
    """The point's key, and what was asked for there."""
    hessian = "" if request.weights is None else "h" + point_key("", request.weights)
    return f"{point}:{'v' * request.values}{'j' * request.jacobian}{hessian}" + f"+{request.again}" * bool(
        request.again
    )


def arrays(vectors: Mapping[str, list[float]]) -> dict[str, Array]:
    return {name: np.array(values, dtype=float) for name, values in vectors.items()}


def encode(reply: Reply) -> bytes:
    chunks: list[bytes] = []

    def put(array: Array, dtype: str = "<f8") -> list[Any]:
        chunks.append(array.astype(dtype, copy=False).tobytes())
        return [len(chunks) - 1, dtype, array.shape]

    def put_matrix(matrix: Matrix) -> Any:
        if isinstance(matrix, np.ndarray):
            return put(matrix)
        csr = matrix.tocsr()
        return {"shape": csr.shape, "csr": [put(csr.data), put(csr.indices, "<i4"), put(csr.indptr, "<i4")]}

    def put_blocks(blocks: Blocks | None) -> Any:
        return blocks and {row: {name: put_matrix(m) for name, m in by.items()} for row, by in blocks.items()}

    index = {
        "outputs": None if reply.outputs is None else {name: put(values) for name, values in reply.outputs.items()},
        "jacobian": put_blocks(reply.jacobian),
        "hessian": put_blocks(reply.hessian),
        "failure": reply.failure,
    }
    if reply.warnings:
        index["warnings"] = reply.warnings
    if reply.files:
        index["files"] = reply.files
    text = orjson.dumps({**index, "lengths": [len(chunk) for chunk in chunks]})
    return b"".join([_HEADER.pack(RECORD_FORMAT, len(text)), text, *chunks])


def decode(record: bytes) -> Reply:
    version, length = _HEADER.unpack_from(record)
    if version != RECORD_FORMAT:
        raise DisciplineError(f"the journal has format {version}, which needs a later version of levelwise")
    index = orjson.loads(record[_HEADER.size : _HEADER.size + length])
    ends = np.cumsum([_HEADER.size + length, *index["lengths"]])

    def get(entry: Any) -> Matrix:
        if isinstance(entry, dict):
            return sparse.csr_array(tuple(get(part) for part in entry["csr"]), shape=tuple(entry["shape"]))
        chunk, dtype, shape = entry
        return np.frombuffer(record[ends[chunk] : ends[chunk + 1]], dtype).reshape(shape).copy()

    def get_blocks(blocks: Any) -> Blocks | None:
        return blocks and {row: {name: get(entry) for name, entry in by.items()} for row, by in blocks.items()}

    outputs = index["outputs"] and {name: get(entry) for name, entry in index["outputs"].items()}
    jacobian, hessian = get_blocks(index["jacobian"]), get_blocks(index["hessian"])
    warnings = tuple(index.get("warnings", ()))
    return Reply(outputs, jacobian, hessian, index["failure"], warnings=warnings, files=index.get("files", {}))
