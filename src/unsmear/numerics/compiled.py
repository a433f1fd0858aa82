"""Compile inner loops with numba, when they are first called."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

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


def _compile(function: Callable[..., Any]) -> Any:
    import numba

    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in can be written
        return numba.njit(**options)(function)
