"""Exposures to one image: each is measured, cleaned and weighed, and moves as a whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.frames.account import Entry, Sum
from unsmear.frames.bands import Band
from unsmear.frames.blurs import Given, seen_blurs
from unsmear.frames.exposures import Exposure, choose_reference, measure_all
from unsmear.frames.finer import Finer
from unsmear.frames.grid import Grid
from unsmear.frames.matching import Matching
from unsmear.frames.outliers import Median
from unsmear.frames.series import Series
from unsmear.frames.spreading import Crew
from unsmear.frames.summing import BandSum, sum_bands
from unsmear.measure.spots import fwhm_of

# Dithers fill a finer grid if their phases along an axis agree less well than this.
ALIKE_PHASES = 0.8
# Outliers are sought among this many frames or more. Views with their own PSFs differ more.
LEAST_FRAMES, LEAST_VIEWS = 3, 5
# Saturated cores are uneven once they are summed, so all above this share of their level counts as one.
PLATEAU = 0.92

UNREGISTERED = (
    "The frames show too little to be registered by, so they were taken to lie as they are."
)
UNDITHERED = "The frames are hardly dithered, so the finer grid shows little more than theirs."


def stack(
    series: Series,
    psfs: Sequence[np.ndarray] | None,
    scale: int,
    register: bool,
    crew: Crew,
    run: Context,
) -> Sum:
    """`psfs` has one for all frames, or one for each."""
    reference = choose_reference(series, register, run)
    found = measure_all(series, reference, register, crew, run.part(0, 0.4))
    used = [one for one in found if isinstance(one, Exposure)]
    blurs = (
        [Given(psfs[one.number % len(psfs)]) for one in used] if psfs else seen_blurs(series, used)
    )
    shape = (series.layers, *series.space[:-2], *(scale * n for n in series.space[-2:]))
    pixels, coverage, clipped = (np.empty(shape, kind) for kind in ("f4", "f4", bool))
    medians, bands = Median.of_bands(series, used, reference.number), []
    least = LEAST_VIEWS if psfs and len(psfs) > 1 else LEAST_FRAMES
    for number, (band, median) in enumerate(zip(series.bands, medians, strict=True)):
        matching, finer = Matching.of(used, blurs, number, band, Grid(median.values.shape)), None
        if scale > 1:
            fine = Matching.of(used, blurs, number, band, Grid(band.of(pixels).shape), scale)
            finer = Finer.of(scale, fine, median.values, band)
        bands.append(BandSum(median, matching, finer, len(used) >= least))
    sums, rejected = sum_bands(series, used, bands, crew, run.part(0.4, 1))
    for band, summed in zip(series.bands, sums, strict=True):
        band.of(pixels)[...], band.of(coverage)[...] = summed.values, summed.coverage
        band.of(clipped)[...] = summed.clipped
    weights = np.mean([band.matching.weights for band in bands], axis=0)
    entries = [
        Entry(series.name(n), one if isinstance(one, str) else None) for n, one in enumerate(found)
    ]
    for one, weight in zip(used, weights.tolist(), strict=True):
        entries[one.number] = replace(
            _entry(series, one), weight=weight, rejected_pixels=rejected.get(one.number, 0)
        )
    whole = Matching.of(used, blurs, 0, Band(0), Grid(shape[1:]), scale)
    return Sum(
        pixels,
        reference.image,
        entries,
        coverage,
        _notes(series, used, reference.number, sum(rejected.values()), scale),
        [UNREGISTERED] * any(one.by == "nothing" for one in used),
        whole.blur.psf if psfs and isinstance(whole.blur, Given) else None,
        _ceiling(pixels[clipped]),
    )


def _entry(series: Series, one: Exposure) -> Entry:
    return Entry(
        series.name(one.number),
        width=None if one.seeing is None else float(fwhm_of(one.seeing)),
        shift=one.placed.shift(series.space),
        rotation=one.placed.turn,
        transparency=one.transparency,
        sky=one.sky,
        registered_by=one.by or None,
        wider=float(np.mean([band.wider for band in one.levels])),
    )


def _notes(
    series: Series, used: Sequence[Exposure], reference: int, rejected: int, scale: int
) -> list[str]:
    notes = []
    if reference:
        notes.append(f"The result has the grid and the units of {series.name(reference)}.")
    if flipped := sum(abs(one.placed.turn) > 170 for one in used):
        notes.append(f"{flipped} of them lay upside down, as after a meridian flip.")
    if rejected:
        notes.append(f"{rejected:,} pixels were left out as cosmic rays, hot pixels or trails.")
    corners = np.array([[0, 0], series.space[-2:]]).T / 2
    phases = np.exp(2j * np.pi * np.array([one.placed.moved(corners) for one in used]))
    if scale > 1 and np.abs(phases.mean(axis=0)).min(axis=1).max() > ALIKE_PHASES:
        notes.append(UNDITHERED)
    return notes


def _ceiling(clipped: np.ndarray) -> float | None:
    clipped = clipped[np.isfinite(clipped)]
    return PLATEAU * float(np.median(clipped)) if clipped.size else None
