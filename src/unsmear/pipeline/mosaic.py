"""A raw colour mosaic is four images, which take turns. Each is restored on its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.psf.resample import resampled

SITES = ((0, 0), (0, 1), (1, 0), (1, 1))


def looks_like_one(image: np.ndarray) -> bool:
    """Whether the sites differ in level as a Bayer filter's do: all but two on a diagonal."""
    if image.ndim != 2 or min(image.shape) < 32:
        return False
    rows, columns = (slice(0, min(n, 192) // 2 * 2) for n in image.shape)
    sites = [np.nan_to_num(image[rows, columns][y::2, x::2], posinf=0, neginf=0) for y, x in SITES]
    levels = np.array([np.median(site - sites[0]) for site in sites])
    scatter = np.median(np.abs(sites[1][1:] - sites[1][:-1]))
    greens = min(abs(levels[3]), abs(levels[1] - levels[2]))
    apart = np.ptp(levels)
    return bool(
        apart > max(1.5 * scatter, 0.02 * abs(np.median(sites[0]))) and greens < 0.2 * apart
    )


def site_of(number: int, origin: tuple[int, ...]) -> tuple[slice, ...]:
    """The pixels of one site, in an array that starts at `origin` of the image."""
    return tuple(
        slice((a - b) % 2, None, 2) for a, b in zip(SITES[number], origin or (0, 0), strict=True)
    )


def site_context(number: int, context: Context) -> Context:
    at, origin = site_of(number, context.origin), context.origin or (0, 0)
    cut = context.cut(at)
    own = replace(context.sites[number], missing=cut.missing, extra_variance=cut.extra_variance)
    halved = tuple((start + span.start) // 2 for start, span in zip(origin, at, strict=True))
    return replace(own, origin=halved).watched_by(context)


def site_psf(psf: np.ndarray) -> np.ndarray:
    """What a PSF on the whole mosaic is on one site's pixels."""
    padded = np.pad(psf, [(n // 2 % 2, 1 - n % 2 + n // 2 % 2) for n in psf.shape])
    return padded[::2, ::2]


def fit_sites(
    fit: Callable[[np.ndarray, Context], Model], sample: np.ndarray, context: Context
) -> Model:
    sites = agreed([fit(np.ascontiguousarray(sample[at]), own) for at, own in _each(context)])
    done = [site for site in sites if site.diagnostics.get("verdict") != "unchanged"]
    first = done[len(done) // 2] if done else sites[0]
    said = {
        key: list(dict.fromkeys(one for site in sites for one in site.diagnostics.get(key, ())))
        for key in ("warnings", "notes")
    }
    said["notes"].append("This is a raw colour mosaic. Its four sites were restored one by one.")
    found = {key: value for key, value in first.diagnostics.items() if key != "sources"}
    return replace(
        first,
        psf=None if first.psf is None else resampled(first.psf, (2, 2)),
        psf_field=None,
        halo=2 * max(int(np.max(site.halo)) for site in sites),
        state={},
        diagnostics=found | said | {"site": sites.index(first)},
        sites=tuple(sites),
    )


def apply_sites(
    apply: Callable[[np.ndarray, Model, Context], np.ndarray],
    tile: np.ndarray,
    model: Model,
    context: Context,
) -> np.ndarray:
    restored = np.empty_like(tile)
    for site, (at, own) in zip(model.sites, _each(context), strict=True):
        restored[at] = apply(np.ascontiguousarray(tile[at]), site, own)
    return restored


def agreed(models: list[Model]) -> list[Model]:
    """The models of an image's colours, with the least of each value that they must share."""
    shared = [model.state["shared"] for model in models if "shared" in model.state]
    least = {key: min(one.get(key, np.inf) for one in shared) for one in shared for key in one}
    return [
        replace(model, state=model.state | {"shared": least}) if "shared" in model.state else model
        for model in models
    ]


def _each(context: Context) -> Iterator[tuple[tuple[slice, ...], Context]]:
    for number in range(4):
        own = site_context(number, context.part(number / 4, (number + 1) / 4))
        yield site_of(number, context.origin), own
