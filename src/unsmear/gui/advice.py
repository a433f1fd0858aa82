"""Advice that was written for the command line, in terms of the dock's own controls."""

import re

_IN_THE_DOCK = {
    r"pass --overwrite to replace it": "tick “Replace results that exist”",
    r"--fit-range scales the result to fit": "The list beside Save can scale it to fit",
    r"pass --skew (with |(?=-?DEGREES))": "set “skew” to ",
    r"with together=True, or --together": "with “Together” ticked",
    r"about --skew ": "about ",
    r"--pixel-size with the stage's step as the Z size": "the Z of “pixel size” to the stage's step",
    r"Pass them as in --pixel-size .*": "Type them under “pixel size”, as in 0.3, 0.104, 0.104.",
    r"pass their file as in --align-channels beads.tif": "open them and choose them under “align”",
    r"^align_channels needs": "Aligning needs",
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
