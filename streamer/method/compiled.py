"""How the per-point loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning: the cleaner looks for them.
_LIBERTIES = {"reassoc", "contract", "nsz", "arcp"}
_ALWAYS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Makes a step that is written in LLVM's instructions. Kernels call it without its first argument.
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and let other threads run meanwhile."""
    return cast(F, numba.njit(function, fastmath=_LIBERTIES, **_ALWAYS))


def strict_kernel(function: F) -> F:
    """The same with arithmetic exactly as written, for differences of large numbers such as Julian dates."""
    return cast(F, numba.njit(function, **_ALWAYS))


def brief_kernel(function: F) -> F:
    """A strict one that keeps the GIL: its microseconds are fewer than those of a wait to get that back."""
    options: dict[str, Any] = _ALWAYS | {"nogil": False}
    return cast(F, numba.njit(function, **options))


def inlined(function: F) -> F:
    """A step of a kernel, which is compiled into that, so that its arguments can stay in registers."""
    return cast(F, numba.njit(function, inline="always"))


def is_cached(module: ModuleType) -> bool:
    """Whether a module's kernels seem to have been compiled since it was installed or changed."""
    kernels = filter(numba.extending.is_jitted, vars(module).values())
    folders = {each.stats.cache_path for each in kernels if each.__module__ == module.__name__}
    source = Path(str(module.__file__))
    indexes = (index for folder in filter(None, folders) for index in Path(folder).glob(f"{source.stem}.*.nbi"))
    return any(index.stat().st_mtime > source.stat().st_mtime for index in indexes)
