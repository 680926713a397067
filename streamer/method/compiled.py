"""How the per-point loops are compiled."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending

from streamer.method.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning: the cleaner looks for them.
_LIBERTIES = ("reassoc", "contract", "nsz", "arcp")

# Makes a step that is written in LLVM's instructions. Kernels call it without its first argument.
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and let other threads run meanwhile."""
    return _compiled(function, _LIBERTIES, nogil=True)


def strict_kernel(function: F) -> F:
    """The same with arithmetic exactly as written, for differences of large numbers such as Julian dates."""
    return _compiled(function, (), nogil=True)


def brief_kernel(function: F) -> F:
    """A strict one that keeps the GIL: its microseconds are fewer than those of a wait to get that back."""
    return _compiled(function, (), nogil=False)


def inlined(function: F) -> F:
    """A step of a kernel, which is compiled into that, so that its arguments can stay in registers."""
    return cast(F, numba.njit(function, inline="always"))


def is_cached(module: ModuleType) -> bool:
    """Whether any of a module's kernels has been compiled in its present form."""
    caches = (getattr(each, "_cache", None) for each in vars(module).values() if inspect.getmodule(each) is module)
    return any(isinstance(cache, KernelCache) and cache.is_filled for cache in caches)


def _compiled(function: F, liberties: tuple[str, ...], nogil: bool) -> F:
    options: dict[str, Any] = {"nogil": nogil, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(function, fastmath=set(liberties), **options)
    dispatcher._cache = KernelCache(function, (liberties, options))
    return cast(F, dispatcher)
