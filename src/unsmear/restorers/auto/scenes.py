"""Candidates for scenes of a special kind. Each gives its model, or None with a reason on record."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.model import Model
from unsmear.measure.points import find_points, shines_in_points
from unsmear.measure.regions import busiest_part
from unsmear.psf.moffat import steady_wings
from unsmear.restorers.auto.trial import Trial
from unsmear.restorers.beads import Beads
from unsmear.restorers.cma.restorer import CLEAR
from unsmear.restorers.handover import HandsOver, hand_over
from unsmear.restorers.nas_rif.ground import Ground
from unsmear.restorers.optics import Optics, has_missing_cone
from unsmear.restorers.stars import Stars

LEAST_POINTS = 5
# In a field of galaxies or cells, fewer of the sources share one size, and they are no Moffat.
LEAST_POINT_SHARE, GREATEST_MISFIT = 0.13, 0.08
# A small patch shows up to this many grey levels, and so drops a loser in a fifth of the time. More
# levels need more pixels, unless one holds this share of what is flat, as a photograph's black does.
SCREEN_PIXELS, SCREENED_LEVELS, LONE_SHARE = 96**2, 4, 0.75


def stars(trial: Trial) -> Model | None:
    if not shines_in_points(trial.sample):
        trial.reject("stars", "The image is not a field of bright points.")
        return None
    found = find_points(trial.sample, trial.context.missing)
    if len(found) < max(LEAST_POINTS, LEAST_POINT_SHARE * found.peaks):
        trial.reject("stars", f"Only {len(found)} of {found.peaks} sources share one size.")
    elif steady_wings(found.average())[1] > GREATEST_MISFIT:
        trial.reject("stars", "The sources do not have a star's profile.")
    else:
        return trial.choose("stars", Stars().fit_to(found, trial.sample, trial.context))
    return None


def beads(trial: Trial) -> Model | None:
    if shines_in_points(trial.sample):
        found = find_points(trial.sample, trial.context.missing)
        if len(found) >= max(LEAST_POINTS, 0.6 * found.peaks):
            return trial.choose("beads", Beads().fit(trial.sample, trial.context))
    trial.reject("beads", "The stack is not a field of like points.")
    return None


def widefield(trial: Trial, optics: Optics) -> Model | None:
    if optics.confocal or has_missing_cone(trial.sample):
        return trial.choose("optics", optics.fit(trial.sample, trial.context))
    trial.reject("optics", "The spectrum lacks the missing cone of a widefield microscope.")
    return None


def few_levels(trial: Trial) -> Model | None:
    """Tried when the image's flat regions lie at a few values only."""
    part = trial.sample[busiest_part(trial.sample, 2**16)]
    low, high = np.quantile(part, [0.001, 0.999])
    spread = ndimage.maximum_filter(part, 5) - ndimage.minimum_filter(part, 5)
    flat = ndimage.uniform_filter(part, 5)[spread < 5 * trial.context.noise + 0.005 * (high - low)]
    counts = np.histogram(
        flat, 100, (low - 0.02 * (high - low), high + 0.02 * (high - low) + 1e-30)
    )[0]
    busy = counts > 0.002 * flat.size
    labels, clusters = ndimage.label(busy)
    if flat.size < 0.05 * part.size or clusters < 2 or busy.sum() > min(3.5 * clusters, 36):
        trial.reject("cma", "The image has continuous tones.")
        return None
    quiet = replace(trial.context, missing=None, progress=None)
    lone = np.bincount(labels, counts)[1:].max() > LONE_SHARE * flat.size
    if (lone or clusters <= SCREENED_LEVELS) and part.size > 2 * SCREEN_PIXELS:
        patch = part[busiest_part(part, SCREEN_PIXELS)]
        if hand_over("cma", patch, quiet).diagnostics.get("drift", 1) > CLEAR:
            trial.reject("cma", "No filter brings out grey levels in a trial patch.")
            return None
    model = hand_over("cma", trial.sample, trial.context.part(0, 0.3))
    if model.diagnostics.get("drift", 1) < 0.03 and model.psf is not None and model.psf.max() < 0.9:
        # Rounding makes clear levels of any silhouette. Blurred again, they must also match the data.
        sharp = HandsOver().apply(part, model, quiet)
        misfit = np.std(ndimage.convolve(sharp, model.psf) - part, dtype=np.float64)
        if misfit < 1.3 * trial.context.noise + 0.002 * (high - low):
            return trial.choose("cma", model, f"{model.diagnostics['levels']} grey levels")
    trial.reject("cma", "No filter brings out grey levels that explain the data.")
    return None


def lone_object(trial: Trial) -> Model | None:
    """Inverse filtering wins only where there is next to no noise."""
    ground = Ground.of(trial.sample, None, None)
    whole = trial.sample.shape == (trial.context.shape or trial.sample.shape)
    if not (whole and ground.is_flat and ground.noise < 0.001 * ground.contrast):
        trial.reject("nas-rif-enhanced", "There is no lone object on a flat, clean background.")
        return None
    model = hand_over("nas-rif-enhanced", trial.sample, trial.context.part(0, 0.3))
    if model.diagnostics.get("leak", 1) < 0.01 and model.psf is not None and model.psf.max() < 0.3:
        return trial.choose("nas-rif-enhanced", model, "an object on a flat background")
    trial.reject("nas-rif-enhanced", "No inverse filter clears the background.")
    return None


def bell_by_spectrum(trial: Trial) -> Model:
    return trial.choose(
        "apex", hand_over("apex", trial.sample, trial.context), "PSF from the spectrum"
    )
