"""Which levelwise this is."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import levelwise


@cache
def release() -> str:
    """Its version, and a digest of the library's source, since one version may stand for many commits."""
    root, digest = Path(levelwise.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('levelwise')}, fingerprint {digest.hexdigest()[:16]}"
