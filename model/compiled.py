"""How this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN stay off, so that a NaN is noticed.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def compiled(function: Function) -> Function:
    """Compile on first use, and cache beside the source or else in the user's cache folder.

    Numba checks a cache against the function's own file only, so after editing a function that
    another file calls, run `make clean`.
    """
    return _compile(function, _OPTIONS)


def inlined(function: Function) -> Function:
    """As `compiled`, for a helper that takes less time than a call to it would."""
    return _compile(function, _OPTIONS | {"forceinline": True})


def _compile(function: Function, options: dict[str, Any]) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere is writable: compile in each process instead.
        return cast(Function, numba.njit(**options)(function))
