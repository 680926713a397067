"""Keeps compiled kernels on disk, under names that change with anything that was compiled into them.

numba's own cache watches only the file that defines a kernel. After an upgrade it would go on running the old form of
a kernel that this one calls, or the old value of a constant, from another file.
"""

import hashlib
import inspect
import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

log = logging.getLogger(__name__)


class KernelCache(NullCache):
    """The cache of one kernel. It looks at the disk only on first use, when all that the kernel calls is defined."""

    def __init__(self, function: Any, options: object) -> None:
        self._function, self._options = function, options
        _source(function.__code__.co_filename)  # as it was imported, whatever an upgrade makes of it later

    @property
    def is_filled(self) -> bool:
        return isinstance(self._disk, FunctionCache) and Path(self._disk._cache_file._index_path).exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._disk.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only another compilation
            self._disk.save_overload(signature, compiled)

    @cached_property
    def _disk(self) -> Any:
        try:
            disk = FunctionCache(self._function)
        except RuntimeError:
            _warn_of_no_folder()
            return NullCache()
        digest = hashlib.sha256(repr(self._options).encode() + b"".join(_ingredients(self._function, set())))
        name = f"{disk._impl.filename_base}.{digest.hexdigest()[:16]}"
        disk._cache_file = IndexDataCacheFile(disk.cache_path, name, None)
        return disk


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """A constant's value; or a function's file, and the same of all that it names in its own package."""
    if isinstance(function := inspect.unwrap(value) if callable(value) else value, FunctionType):
        if function not in seen:
            seen.add(function)
            yield _source(function.__code__.co_filename)
            for named in (function.__defaults__, *_named_by(function)):
                yield from _ingredients(named, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield f"{value!r},".encode()
    elif isinstance(value, type):
        yield f"{value}{getattr(value, '_fields', '')}".encode()  # a named tuple's fields are compiled as places


def _named_by(function: FunctionType) -> list[Any]:
    """The globals that a function reads, directly or through a module. Those of other packages are left out."""

    def is_foreign(value: Any) -> bool:
        module = inspect.getmodule(value) if isinstance(value, ModuleType | FunctionType) else None
        return module is not None and module.__name__.partition(".")[0] != function.__module__.partition(".")[0]

    def found_in(scope: dict[str, Any]) -> list[Any]:
        return [scope[name] for name in _names(function.__code__) if name in scope and not is_foreign(scope[name])]

    found = found_in(function.__globals__)
    return found + [value for module in found if isinstance(module, ModuleType) for value in found_in(vars(module))]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


@cache
def _source(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


@cache
def _warn_of_no_folder() -> None:
    log.warning("no folder can keep the compiled kernels, so each run compiles them; set NUMBA_CACHE_DIR to one")
