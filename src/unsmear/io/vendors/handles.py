"""Open files, for the libraries that are slow to open one."""

import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

_own = threading.local()


def kept_open(path: Path, opener: Callable[[Path], Any]) -> Any:
    """What `opener` makes of `path`. Each thread keeps its last, and shares it with no other."""
    key = (path, path.stat().st_mtime_ns, os.getpid())
    if getattr(_own, "key", None) != key:
        if hasattr(getattr(_own, "file", None), "close"):
            _own.file.close()
        _own.key = _own.file = None
        _own.file = opener(path)
        _own.key = key
    return _own.file
