"""Ask every installed restorer that has a `propose` method for its PSFs."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.errors import Cancelled, one_line
from unsmear.core.proposal import MOST_PROPOSALS, Proposal
from unsmear.core.restorer import supports
from unsmear.psf.prepare import checked_proposal


def gather(
    known: Mapping[str, Any], sample: np.ndarray, context: Context
) -> tuple[list[Proposal], list[str]]:
    """The proposals, and a note on each restorer that failed.

    A restorer gets those of the `known` values that it has a parameter for. One that needs any
    other parameter is passed over.
    """
    proposers = {
        name: cls
        for name, cls in registry.restorers().items()
        if hasattr(cls, "propose") and sample.ndim in supports(cls).dimensions
    }
    proposals, notes = [], []
    furthest = 0.0

    def report(done: float) -> None:
        """Most have nothing to offer and take no time, so progress is that of whichever is furthest."""
        nonlocal furthest
        context.step(furthest := max(furthest, done))

    part = replace(context, progress=report)
    for name, cls in proposers.items():
        try:
            fields = parameters.parameters(cls)
            values = {
                key: value for key, value in known.items() if key in fields and _is_set(key, value)
            }
            if any(field.required and key not in values for key, field in fields.items()):
                continue
            for one in islice(cls(**values).propose(sample.copy(), part) or (), MOST_PROPOSALS):
                one = checked_proposal(one, sample.shape)
                reason = one.reason or f"PSF from {name}"
                proposals.append(replace(one, name=one.name or name, reason=reason))
        except Cancelled:
            raise
        except Exception as error:  # whatever a plugin raises, the others still have their say
            notes.append(f"{name} failed to propose a PSF, and was passed over: {one_line(error)}.")
            if cls.__module__.startswith("unsmear."):  # our own fault, which tests must not miss
                warnings.warn(notes[-1], RuntimeWarning, stacklevel=2)
    return proposals, notes


def _is_set(name: str, value: Any) -> bool:
    return value is not None and (value is not False or name == "varying")
