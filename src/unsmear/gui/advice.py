"""Advice that was written for the command line, in terms of the dock's own controls."""

import re

_IN_THE_DOCK = {
    r"pass --overwrite to replace it": "tick “Replace results that exist”",
    r"--fit-range scales the result to fit": "The list beside Save can scale it to fit",
    r"with --axes\b": "under “axes”",
    r"use --axes (\w+)": r"type \1 under “axes”",
    r" ?Choose another with --image(, or write OME-TIFF, OME-Zarr or FITS)?\.": (
        " Open it, and choose another under “in the file”."
    ),
    r"Split them with --channels.*?axes='ZCYX'\.": (
        "Save them as a hyperstack in Fiji, and open that."
    ),
    r"^na must": "The NA must",
    r"^(emission|immersion|pinhole) must": r"The \1 must",
}


def for_the_dock(text: str) -> str:
    for pattern, words in _IN_THE_DOCK.items():
        text = re.sub(pattern, words, text)
    return text
