"""Traced programs on disk, so that a second command need not trace them again.

JAX finds a compiled program in its cache only after tracing it. Here `jax.export` stores the trace
too, under a key that covers everything it depends on. Only the `jaxdrw` command does so, because in
a user's own process any code may have been replaced, and no key could cover that. The folder may be
one that others can write to, so a file holds only JSON and JAX's own format, and no pickle.
"""

from __future__ import annotations

import io
import json
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import blake2b
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxdrw.errors import InputError
from jaxdrw.files import replacing
from jaxdrw.runtime import disk_cache, simd

_PACKAGE = Path(__file__).parent.parent
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")  # whose code a trace runs


def call(folder: Path, identity: object, function: Callable[..., object], *arguments: Any) -> Any:
    """`function(*arguments)` under `jax.jit` on a CPU, from its stored trace if there is one.

    Args:
        folder: Where the traces are kept.
        identity: Whatever `function` depends on, other than its arguments and the package's code.
        function: A pure function.
        arguments: Pytrees of traced arrays.
    """
    leaves, tree = jax.tree.flatten(arguments)
    shapes = [(aval.shape, aval.dtype.name, aval.weak_type) for aval in map(jax.typeof, leaves)]
    key = _key((identity, tree, shapes, simd.is_on() and simd.most_lanes()))
    path = folder / f"{disk_cache.PREFIX}{key}{disk_cache.TRACE}"
    if (stored := _read(path, key)) is None:
        try:
            stored = _trace(function, tree, shapes)
            header = json.dumps([key, _described(stored[1])]).encode()
        except ValueError:  # not everything can be stored; any other fault is raised again
            return function(*arguments)
        # The first run calls the same bytes as later ones, so that they find its compiled program.
        with suppress(OSError, InputError), replacing(path) as temporary:
            temporary.write_bytes(zlib.compress(header + b"\n" + stored[0], 1))
    serialised, results = stored
    return jax.tree.unflatten(results, jax.export.deserialize(serialised).call(*leaves))


def _trace(function: Callable[..., object], tree: Any, shapes: list[Any]) -> tuple[bytearray, Any]:
    """The exported function of flat arrays, and the structure of its results."""
    structures = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        results, structure = jax.tree.flatten(function(*jax.tree.unflatten(tree, leaves)))
        structures.append(structure)
        return results

    arrays = (jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in shapes)
    ours = [jax.export.DisabledSafetyCheck.custom_call(simd.TARGET)]
    export = jax.export.export(jax.jit(flat), platforms=["cpu"], disabled_checks=ours)
    return export(*arrays).serialize(), structures[0]


def _read(path: Path, key: str) -> tuple[bytearray, Any] | None:
    """A stored trace; None if it is missing, fails zlib's checksum, or belongs to another key."""
    with suppress(OSError, zlib.error, LookupError, TypeError, ValueError):
        header, _, serialised = zlib.decompress(path.read_bytes()).partition(b"\n")
        stored_key, results = json.loads(header)
        if stored_key == key:
            return bytearray(serialised), jax.tree.structure(_rebuilt(results))
    return None


def _described(structure: Any) -> Any:
    """A pytree's structure as JSON, if it holds only dictionaries, lists, tuples and None."""
    if (node := structure.node_data()) is None:
        return 0
    (kind, keys), children = node, list(map(_described, structure.children()))
    if kind is dict and all(isinstance(key, str) for key in keys):
        return dict(zip(keys, children, strict=True))
    if kind is type(None):
        return None
    if not issubclass(kind, tuple | list) or "." in kind.__qualname__:
        raise ValueError(f"A {kind.__name__} cannot be stored.")
    return [kind.__module__, kind.__name__, *children]


def _rebuilt(described: Any) -> Any:
    """A pytree of that structure. It imports nothing, and runs no code that the file names."""
    if isinstance(described, dict):
        return {key: _rebuilt(child) for key, child in described.items()}
    if not isinstance(described, list):
        return described
    kind, children = vars(sys.modules[described[0]])[described[1]], map(_rebuilt, described[2:])
    return list(children) if kind is list else tuple.__new__(kind, children)


def _key(identity: object) -> str:
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    pickler = pickle.Pickler(description := io.BytesIO())
    pickler.fast = True  # or the bytes would depend on which equal objects are the same object
    pickler.dump((_installation(), [item for item in settings if "CACHE" not in item[0]], identity))
    return blake2b(description.getvalue(), digest_size=20).hexdigest()


@cache
def _installation() -> bytes:
    """A hash of the package's source, and of the versions of Python and the libraries."""
    digest = blake2b(repr([sys.version, *map(version, _LIBRARIES)]).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.digest()
