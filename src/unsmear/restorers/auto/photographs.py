"""Candidates for a plane of any content, judged by the likelihood of its spectrum.

Defocus and motion leave zeros in the spectrum, which no scene has, so a PSF that accounts for them
can be trusted. A bell-shaped blur leaves only a faster fall, which a soft scene has too. It is the
last resort, and is undone with caution.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.numerics.regions import busiest_part
from unsmear.numerics.spectrum import Spectrum, window
from unsmear.psf.levy import Levy
from unsmear.psf.likelihood import Evidence, Match, best_box, best_disk, best_streak
from unsmear.psf.measure import central, enclosing_radii
from unsmear.restorers.auto.trial import Trial
from unsmear.restorers.carasso.blind import GREATEST_RISK, LEAST_VARIANCE
from unsmear.restorers.carasso.detection import LEAST_RINGS, detect, typical_scene, usable_band
from unsmear.restorers.handover import HandsOver, saying, with_estimated_psf
from unsmear.restorers.identity import unchanged
from unsmear.restorers.sparse_blind import edge_doubt, edge_psf

EVIDENCE_PIXELS = 640**2
LONGEST_SHAPE = 31
# docs/quality.md says on which pictures all that follows was set.
# Shares of the misfit of a smooth spectrum: a shape is believed; it is so good that edges need no look; a
# PSF from the edges is believed.
BELIEVED, DECISIVE, EDGES_BELIEVED = 0.8, 0.45, 0.85
# Up to this share it is used with a warning, if there was little misfit to begin with.
EDGES_DOUBTED = 0.93
# A PSF with more of its light in one pixel is a sharp image's, and the rest the scene's own pattern.
GREATEST_PEAK = 0.32
# Over the input's: how evenly the result's gradients may be spread, and its contrast.
MOST_SCATTER, MOST_CONTRAST = 1.05, 3.0
# That misfit: below the first the spectrum is smooth; above the second it is carved.
SMOOTH, CARVED = 0.045, 0.12
# Any shape can gain this much misfit by chance.
CHANCE = 0.005
# Spreads of a PSF, in pixels: up to the first, any sharp photograph; from the second, a true blur.
SHARP, BLURRED = 0.75, 1.2
# The share of a bell's diffusion time that is undone. Too much costs far more than too little.
CAUTION = 0.85
LONGEST_BELL = 48


def spread(psf: np.ndarray) -> float:
    """The σ of the Gaussian that averages over as many pixels."""
    return float((4 * np.pi * (psf**2).sum()) ** -0.5)


def any_blur(trial: Trial) -> Model:
    sample, context = trial.sample, trial.context
    if sample.var(dtype=np.float64) < LEAST_VARIANCE * context.noise**2:
        return trial.choose(
            "no blur",
            unchanged("The image is nearly all noise, which sharpening would only amplify."),
        )
    plane = sample[busiest_part(sample, EVIDENCE_PIXELS)]
    if min(plane.shape) < 48:
        return _bell(trial, plane, False)
    evidence = Evidence(plane, context.noise)
    # What a PSF with zeros must beat: no blur, or any bell, which also ends the spectrum abruptly.
    bells = [Levy(((sigma / 2**0.5, 1.0),)) for sigma in (0.8, 1.4, 2.2, 3.4, 5)]
    plain = min(
        evidence.misfit(psf) for psf in (np.ones((1, 1)), *(bell.kernel() for bell in bells))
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
    history: list[float] = []
    if plain < SMOOTH or any(match.misfit < DECISIVE * plain for match in believed):
        trial.reject("sparse-blind", "The spectrum has no zeros left to explain.")
    else:
        psf, history, fits = edge_psf(
            sample,
            context.part(0.25, 0.9),
            promising=lambda psf: evidence.misfit(psf) < 0.97 * plain,
        )
        if psf is None or psf.max() > GREATEST_PEAK:
            trial.reject("sparse-blind", "The edges are sharp.")
        elif not fits or any(evidence.misfit(psf) > BELIEVED * m.misfit for m in believed):
            trial.reject("sparse-blind", "Its PSF has no end, or is no better than a plain shape.")
        elif not _looks_like_a_scene(psf, sample, context):
            trial.reject("sparse-blind", "Undoing its PSF makes ghosts, not edges.")
        else:
            matches.append(Match("sparse-blind", psf, evidence.misfit(psf)))
            believed += matches[-1:] * (
                matches[-1].misfit < (EDGES_BELIEVED if plain > CARVED else EDGES_DOUBTED) * plain
            )
    best = min(believed, key=lambda match: match.misfit, default=None)
    for match in matches:
        if match is not best:
            trial.reject(
                match.name, f"It leaves {match.misfit / plain:.0%} of the spectrum's misfit."
            )
    if best is None:
        return _bell(trial, plane, plain > CARVED)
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


def _bell(trial: Trial, plane: np.ndarray, carved: bool) -> Model:
    band = usable_band(Spectrum(plane), trial.context.noise, None)
    if len(band) < LEAST_RINGS:
        return trial.choose(
            "no blur", unchanged("Too little of the spectrum rises above the noise.")
        )
    found = detect(band, typical_scene(band.frequency, 2))
    blur = Levy(((found.width, found.beta),)) ** (1 - found.t)
    width = spread(blur.kernel())
    if width < SHARP:
        trial.reject("apex", "The blur that it finds is no more than any sharp picture has.")
        return trial.choose("no blur", unchanged("No blur was found that could be undone safely."))
    psf = (blur**CAUTION).kernel()
    psf = central(psf, tuple(min(r + 3, LONGEST_BELL) for r in enclosing_radii(psf, 0.99)))
    psf = psf * window(psf.shape, 0.25)
    model = with_estimated_psf(psf / psf.sum(), trial.sample, trial.context)
    share, warnings = 1.0, []
    if width < BLURRED:
        share = float(np.interp(width, (SHARP, BLURRED), (0.3, 1)))
        warnings.append(
            "The blur is slight, and may be the scene's own softness, so it was undone only in part."
        )
    if carved or found.risk > GREATEST_RISK:
        share = min(share, 0.3)
        warnings.append(
            "No PSF accounts for the spectrum well, so the image was sharpened only a little."
        )
    model = saying(
        replace(model, state=model.state | {"share": share}),
        warnings=warnings,
        expected_gain=found.expected_gain,
    )
    return trial.choose("apex", model, "a bell-shaped blur, from the spectrum")
