"""Errors that a user can mend. Each message is one line and says what to change."""

import difflib
from collections.abc import Iterable


class UnsmearError(Exception):
    """Base of every error that a user can mend."""


class ParameterError(UnsmearError, ValueError):
    """A method or parameter is unknown, missing or out of range."""


class InputError(UnsmearError, ValueError):
    """An image or PSF cannot be used as it is."""


class FileError(UnsmearError):
    """A file cannot be read or written."""


class PluginError(UnsmearError):
    """A restorer breaks the protocol."""


class Cancelled(UnsmearError):
    """The caller asked for the work to stop."""


def unknown(kind: str, name: str, known: Iterable[str]) -> ParameterError:
    """The error for a misspelt name, with the nearest known one."""
    by_lower = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    choices = ", ".join(by_lower.values()) or "none"
    return ParameterError(f"Unknown {kind} {name!r}.{hint} Choices: {choices}.")


def one_line(error: BaseException) -> str:
    """Another library's error as part of a sentence."""
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
