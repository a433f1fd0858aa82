"""Blind deconvolution: a blurred image in; the sharp image, its PSF and a report out.

>>> import unsmear
>>> result = unsmear.restore(image)  # doctest: +SKIP
>>> result.image, result.psf, result.report.verdict  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unsmear.core.errors import Cancelled, UnsmearError
from unsmear.core.registry import restorers as _list_restorers
from unsmear.core.version import __version__

if TYPE_CHECKING:
    from unsmear.core.context import Context
    from unsmear.core.field import PsfField
    from unsmear.core.model import Model
    from unsmear.core.proposal import Proposal
    from unsmear.core.restorer import Restorer, Supports
    from unsmear.frames.api import combine
    from unsmear.pipeline.api import Result, apply, fit, restore
    from unsmear.pipeline.march import March, march
    from unsmear.pipeline.sources import sky_parts, star_table
    from unsmear.report.report import Report
    from unsmear.restorers.theory_psf import microscope_psf

# `restorers` is both the public function and the subpackage of built-in methods. Python binds a
# subpackage to its parent only on first import, so importing it here leaves the function its name.
import_module("unsmear.restorers")
restorers = _list_restorers

# Loaded on first use, so that the command line starts without NumPy.
_LAZY = {
    "Context": "core.context",
    "Model": "core.model",
    "Proposal": "core.proposal",
    "PsfField": "core.field",
    "sky_parts": "pipeline.sources",
    "star_table": "pipeline.sources",
    "microscope_psf": "restorers.theory_psf",
    "Restorer": "core.restorer",
    "Supports": "core.restorer",
    "Result": "pipeline.api",
    "apply": "pipeline.api",
    "combine": "frames.api",
    "fit": "pipeline.api",
    "restore": "pipeline.api",
    "March": "pipeline.march",
    "march": "pipeline.march",
    "Report": "report.report",
}

__all__ = [
    "Cancelled",
    "Context",
    "March",
    "Model",
    "Proposal",
    "PsfField",
    "Report",
    "Restorer",
    "Result",
    "Supports",
    "UnsmearError",
    "__version__",
    "apply",
    "combine",
    "fit",
    "march",
    "microscope_psf",
    "restore",
    "restorers",
    "sky_parts",
    "star_table",
]


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module("unsmear.simulate")
    if name not in _LAZY:
        raise AttributeError(f"module 'unsmear' has no attribute {name!r}")
    return getattr(import_module(f"unsmear.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
