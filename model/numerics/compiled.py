"""How this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from model.numerics.compiled_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN stay off, so that a NaN is noticed.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result for as long as its sources stay the same."""
    return _compile(function, _OPTIONS)


def inlined(function: Function) -> Function:
    """As `compiled`, for a helper that takes less time than a call to it would."""
    return _compile(function, _OPTIONS | {"forceinline": True})


def _compile(function: Function, options: dict[str, Any]) -> Function:
    folder = cache_folder(function.__module__)  # With none, each process compiles for itself.
    # Numba reads this setting once for each function, as it decorates it.
    settings = vars(numba.config)
    usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder or "")
    try:
        return cast(Function, numba.njit(cache=folder is not None, **options)(function))
    finally:
        settings["CACHE_DIR"] = usual
