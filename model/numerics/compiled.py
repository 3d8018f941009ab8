"""How this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from model.numerics.compiled_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume no NaN stay off, so that a NaN is noticed.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result for as long as its sources stay the same."""
    folder = cache_folder(function.__module__)  # With none, each process compiles for itself.
    # Numba reads this setting once for each function, as it decorates it.
    settings = vars(numba.config)
    usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder or "")
    try:
        compiler = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)
        return cast(Function, compiler(function))
    finally:
        settings["CACHE_DIR"] = usual


def subroutine(function: Function) -> Function:
    """For what only compiled code calls. With no way in from Python, it compiles much sooner."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A subroutine that takes less time than a call to it would."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
