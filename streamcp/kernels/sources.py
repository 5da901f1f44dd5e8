"""A digest of all the source that goes into a kernel, so that no edit meets a stale cache."""

import re
from functools import cache
from hashlib import blake2b
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (streamcp[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Digest a module of ours and all of ours that it imports, however indirectly."""
    reached, waiting = set(), {module}
    while waiting:
        reached |= waiting
        waiting = {name for importer in waiting for name in _imports(importer)} - reached
    return blake2b(b"".join(map(_source, sorted(reached))), digest_size=6).hexdigest()


@cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def _imports(module: str) -> list[str]:
    found = []
    for home, names in _IMPORT.findall(_source(module)):
        if _source(home.decode()):
            found.append(home.decode())
        else:  # A package, from which modules are taken.
            found += [(home + b"." + name).decode() for name in re.findall(rb"\w+", names)]
    return found
