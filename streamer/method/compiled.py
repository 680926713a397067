"""How the per-point loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning: the cleaner looks for them.
_LIBERTIES = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and let other threads run meanwhile."""
    return cast(F, numba.njit(function, cache=True, nogil=True, fastmath=_LIBERTIES, error_model="numpy"))


def strict_kernel(function: F) -> F:
    """The same with arithmetic exactly as written, for differences of large numbers such as Julian dates."""
    return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
