"""Check that a restorer keeps the contract on which tiling, saving and clusters rely."""

import dataclasses
import pickle
import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.core.proposal import MOST_PROPOSALS
from unsmear.core.restorer import supports
from unsmear.numerics.fir import spike
from unsmear.pipeline.api import apply, restore
from unsmear.psf.prepare import checked_proposal

# Both as shares of the image's range.
TILE_TOLERANCE = 0.005
SCALE_TOLERANCE = 0.005

_SHAPES = {1: (1501,), 2: (171, 203), 3: (19, 45, 49)}


def check_restorer(cls: type, image: np.ndarray | None = None, **params: Any) -> None:
    """Raise AssertionError, saying which promise is broken, unless `cls` keeps them all.

    It runs on a blurred object in each number of dimensions that `cls` supports, or on `image`.
    `params` go to the restorer; a required `psf` is supplied if it is not among them.
    """
    _require(registry.is_restorer(cls), cls, "must be a dataclass with fit and apply methods")
    _require(cls.__dataclass_params__.frozen, cls, "must be a frozen dataclass")  # type: ignore[attr-defined]
    images = [_blurred_object(n) for n in supports(cls).dimensions] if image is None else [image]
    psf = parameters.parameters(cls).get("psf")
    for one in images:
        needed = {"psf": _psf(one.ndim)} if psf and psf.required else {}
        _check_on(cls, np.asarray(one, np.float32), needed | params)


def _check_on(cls: type, image: np.ndarray, params: dict[str, Any]) -> None:
    result = restore(image, cls, **params)
    model, restorer = result.model, parameters.build(cls, cls.__name__, result.model.parameters)
    context = Context(noise=result.report.noise, scale=float(np.ptp(image)), shape=image.shape)
    given = image.copy()
    restorer.fit(given, context)
    output = restorer.apply(given, model, context)
    _require(np.array_equal(given, image), cls, "must leave its input untouched")
    _require(output.dtype == np.float32, cls, f"must return float32, not {output.dtype}")
    if hasattr(restorer, "propose"):
        _check_proposals(cls, restorer, image, context)
    if model.psf is not None:
        _require(abs(model.psf.sum() - 1) < 1e-4, cls, "must give a PSF that sums to 1")

    def same(other: np.ndarray, tolerance: float, promise: str) -> None:
        share = float(np.abs(other - result.image).max() / np.ptp(image))
        _require(
            share <= tolerance,
            cls,
            f"{promise} (in {image.ndim}-D, off by {share:.2%} of the range)",
        )

    same(apply(image, model), 0, "must give the same result each time it applies a model")
    for factor in (1e-6, 1e6):
        scaled = restore(image * np.float32(factor), cls, **params).image / factor
        same(scaled, SCALE_TOLERANCE, "must scale its output with its input")
    if supports(cls).tiles:
        tile = [n // 2 + 1 for n in image.shape]
        same(
            apply(image, model, tile),
            TILE_TOLERANCE,
            "must have a halo that lets tiles match the whole",
        )
    try:
        shipped = pickle.loads(pickle.dumps((restorer, model)))[1]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise AssertionError(f"{cls.__name__} must pickle, to reach a cluster: {error}") from error
    same(apply(image, shipped), 0, "must give the same result after pickling")
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model"))
        loaded = dataclasses.replace(Model.load(Path(folder, "model")), restorer_class=cls)
    same(apply(image, loaded), 0, "must give the same result from a saved model")


def _check_proposals(cls: type, restorer: Any, image: np.ndarray, context: Context) -> None:
    def proposed(factor: float) -> list[np.ndarray]:
        given = image * np.float32(factor)
        scaled = dataclasses.replace(
            context, noise=context.noise * factor, scale=context.scale * factor
        )
        offered = restorer.propose(given, scaled)
        _require(
            not isinstance(offered, np.ndarray), cls, "must yield its PSFs, not return an array"
        )
        offered = list(islice(() if offered is None else offered, MOST_PROPOSALS + 1))
        _require(len(offered) <= MOST_PROPOSALS, cls, f"must propose at most {MOST_PROPOSALS} PSFs")
        untouched = np.array_equal(given, image * np.float32(factor))
        _require(untouched, cls, "must leave its input untouched when it proposes")
        try:
            return [checked_proposal(one, image.shape).psf for one in offered]
        except (InputError, TypeError, ValueError) as error:
            raise AssertionError(f"{cls.__name__} must propose usable PSFs: {error}") from error

    first, scaled = proposed(1), proposed(1024)
    alike = len(first) == len(scaled) and all(
        a.shape == b.shape and np.abs(a - b).sum() < 0.05
        for a, b in zip(first, scaled, strict=True)
    )
    _require(alike, cls, "must propose the same PSFs each time, whatever the image's units")


def _require(condition: bool, cls: type, promise: str) -> None:
    if not condition:
        raise AssertionError(f"{getattr(cls, '__name__', cls)} {promise}.")


def _psf(ndim: int) -> np.ndarray:
    return ndimage.gaussian_filter(spike((9,) * ndim), 1.0, mode="constant")


def _blurred_object(ndim: int) -> np.ndarray:
    """Blobs within a box on a flat ground, with a little noise: something for every method."""
    random = np.random.default_rng(0)
    shape = _SHAPES[ndim]
    blobs = ndimage.gaussian_filter(random.normal(size=shape), 3) > 0
    scene = np.full(shape, 20.0)
    box = tuple(slice(n // 6, -(n // 6)) for n in shape)
    scene[box] += 100 + 100 * blobs[box]
    return ndimage.convolve(scene, _psf(ndim)) + random.normal(0, 0.5, shape)
