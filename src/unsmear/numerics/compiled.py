"""Compile inner loops with numba, when they are first called."""

import os
import stat
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_lock = threading.Lock()


def compiled(function: Function) -> Function:
    """`function` as machine code that releases the GIL and is cached on disk.

    Importing numba takes a third of a second, which methods that do not use it should not pay.
    Pass it any spare arrays: making one inside adds some tenths of a second to the first run.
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


def volume(array: np.ndarray) -> np.ndarray:
    """With three axes, so that one loop serves any number. A view, if it is contiguous float32."""
    return np.require(array, np.float32, ["C", "W"])[(None,) * (3 - array.ndim)]


def _compile(function: Callable[..., Any]) -> Any:
    import numba

    with suppress(RuntimeError):  # none of numba's own folders can be written
        return numba.njit(cache=True, **_OPTIONS)(function)
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_folder())
        return numba.njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):
        warnings.warn(
            "Compiled code cannot be kept, so every run starts slowly. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to.",
            stacklevel=1,
        )
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def _private_folder() -> Path:
    """Among the temporary files. What is cached gets run, so nobody else may write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user their own
    folder = Path(tempfile.gettempdir(), "unsmear-compiled" + f"-{user}" * (user is not None))
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    shared = user is not None and (found.st_uid != user or found.st_mode & 0o022)
    if shared or not stat.S_ISDIR(found.st_mode):
        raise PermissionError(f"{folder} is not this user's alone.")
    return folder
