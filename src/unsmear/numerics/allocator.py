"""Hand memory back to the system."""

import ctypes
import sys


def release_unused() -> None:
    """glibc keeps freed arrays of up to 32 MB for later, but can make no larger one out of them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
