"""Compile inner loops with numba, when they are first called."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_lock = threading.Lock()


def compiled(function: Function) -> Function:
    """`function` as machine code that releases the GIL and is cached on disk.

    Importing numba takes a third of a second, which methods that do not use it should not pay.
    """
    native: Any = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal native
        if native is None:
            with _lock:
                native = native or _compile(function)
        return native(*arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """`function` for `compiled` ones to call. This imports numba at once."""
    import numba

    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def volume(array: np.ndarray) -> np.ndarray:
    """With three axes, so that one loop serves any number. A view, if it is contiguous float32."""
    return np.require(array, np.float32, ["C", "W"])[(None,) * (3 - array.ndim)]


def _compile(function: Callable[..., Any]) -> Any:
    import numba

    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in can be written
        return numba.njit(**_OPTIONS)(function)
