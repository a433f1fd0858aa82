"""Candidates for a plane of any content, judged by the likelihood of its spectrum.

Defocus and motion leave zeros in the spectrum, which no scene has, so a PSF that accounts for them
can be trusted.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.measure.regions import busiest_part
from unsmear.psf.levy import Levy
from unsmear.psf.likelihood import Evidence, Match, best_box, best_disk, best_streak
from unsmear.psf.measure import peak_core
from unsmear.restorers.auto.bells import CAUTION, bell
from unsmear.restorers.auto.trial import Trial
from unsmear.restorers.carasso.blind import LEAST_VARIANCE
from unsmear.restorers.handover import HandsOver, saying, with_estimated_psf
from unsmear.restorers.identity import unchanged
from unsmear.restorers.sparse_blind import edge_doubt, edge_psf

EVIDENCE_PIXELS = 640**2
LONGEST_SHAPE = 31
# docs/quality.md says on which pictures all that follows was set.
# Shares of the misfit of a smooth spectrum: a shape is believed; it is so good that edges need no look; a
# PSF from the edges is believed.
BELIEVED, DECISIVE, EDGES_BELIEVED = 0.8, 0.45, 0.85
# Up to this share it is used with a warning.
EDGES_DOUBTED = 0.93
# A PSF with more of its light in one pixel, or in 3 × 3, is a sharp image's. The rest of it is the
# scene's own pattern.
GREATEST_PEAK, GREATEST_CORE = 0.32, 0.75
# Over the input's: how evenly the result's gradients may be spread, and its contrast.
MOST_SCATTER, MOST_CONTRAST = 1.05, 3.0
# That misfit: below the first the spectrum is smooth; above the second it is carved.
SMOOTH, CARVED = 0.045, 0.12
# Any shape can gain this much misfit by chance.
CHANCE = 0.005


def any_blur(trial: Trial) -> Model:
    sample, context = trial.sample, trial.context
    if sample.var(dtype=np.float64) < LEAST_VARIANCE * context.noise**2:
        return trial.choose(
            "no blur",
            unchanged("The image is nearly all noise, which sharpening would only amplify."),
        )
    plane = sample[busiest_part(sample, EVIDENCE_PIXELS)]
    if min(plane.shape) < 48:
        return bell(trial, plane, False)
    evidence = Evidence(plane, context.noise)
    # What a PSF with zeros must beat: no blur, or any bell, which also ends the spectrum abruptly.
    bells = [Levy(((sigma / 2**0.5, 1.0),)) for sigma in (0.8, 1.4, 2.2, 3.4, 5)]
    plain = min(
        evidence.misfit(psf) for psf in (np.ones((1, 1)), *(levy.kernel() for levy in bells))
    )
    longest = min(LONGEST_SHAPE, min(plane.shape) // 4)
    matches = [
        search(evidence, longest, context.step) for search in (best_disk, best_box, best_streak)
    ]
    context.step(0.25)
    believed = [
        m
        for m in matches
        if m.misfit < min(BELIEVED * plain, plain - CHANCE) and m.psf.max() < 0.35
    ]
    edges, history = _from_edges(trial, evidence, plain, believed)
    if edges is not None:
        matches.append(edges)
        if edges.misfit < EDGES_DOUBTED * plain:
            believed.append(edges)
    best = min(believed, key=lambda match: match.misfit, default=None)
    for match in matches:
        if match is not best:
            trial.reject(
                match.name, f"It leaves {match.misfit / plain:.0%} of the spectrum's misfit."
            )
    if best is None:
        return bell(trial, plane, plain > CARVED)
    trial.reject("apex", "A bell-shaped blur does not explain the spectrum's zeros.")
    if best.name == "sparse-blind":
        model = with_estimated_psf(best.psf, sample, context, edge_doubt(sample))
        weak = ["The spectrum gives this PSF only weak support."] * (
            best.misfit > EDGES_BELIEVED * plain
        )
        return trial.choose(
            best.name, saying(model, history=history, warnings=weak), "PSF from the edges"
        )
    model = with_estimated_psf(best.psf, sample, context)
    if best.misfit > DECISIVE * plain:  # its size is then less sure
        model = replace(model, state=model.state | {"share": CAUTION})
    return trial.choose("shape", model, f"{best.name}, from the spectrum's zeros")


def _from_edges(
    trial: Trial, evidence: Evidence, plain: float, shapes: list[Match]
) -> tuple[Match | None, list[float]]:
    """The PSF that the edges give, if it is credible and beats the `shapes`; and its history."""
    if plain < SMOOTH or any(match.misfit < DECISIVE * plain for match in shapes):
        trial.reject("sparse-blind", "The spectrum has no zeros left to explain.")
        return None, []
    psf, history, fits = edge_psf(
        trial.sample,
        trial.context.part(0.25, 0.9),
        promising=lambda psf: evidence.misfit(psf) < 0.97 * plain,
    )
    if psf is None or psf.max() > GREATEST_PEAK or peak_core(psf).sum() > GREATEST_CORE:
        trial.reject("sparse-blind", "The edges are sharp.")
        return None, history
    found = Match("sparse-blind", psf, evidence.misfit(psf))
    if not fits or any(found.misfit > BELIEVED * shape.misfit for shape in shapes):
        trial.reject(found.name, "Its PSF has no end, or is no better than a plain shape.")
    elif not _looks_like_a_scene(psf, trial.sample, trial.context):
        trial.reject(found.name, "Undoing its PSF makes ghosts, not edges.")
    else:
        return found, history
    return None, history


def _looks_like_a_scene(psf: np.ndarray, sample: np.ndarray, context: Context) -> bool:
    """Whether undoing `psf` gathers the gradients into edges, and leaves the contrast credible.

    A scene's own pattern, such as lines of text or bricks, can pass for a PSF in the spectrum.
    """
    before = sample[busiest_part(sample, 256**2)]
    quiet = replace(context, missing=None, progress=None)
    after = HandsOver().apply(
        before, with_estimated_psf(psf, before, quiet, edge_doubt(sample)), quiet
    )
    slopes = [
        ndimage.gaussian_gradient_magnitude(x.astype(np.float64), 1.0) for x in (before, after)
    ]
    scatter = [slope.mean() / np.sqrt((slope**2).mean() + 1e-200) for slope in slopes]
    return bool(
        scatter[1] < MOST_SCATTER * scatter[0]
        and after.std(dtype=float) < MOST_CONTRAST * before.std(dtype=float)
    )
