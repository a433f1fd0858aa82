"""The two parts of a restored sky, and its stars as a table."""

from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.io.image import Image
from unsmear.numerics.parallel import cores, cut, lengths
from unsmear.pipeline import runner, sampling, tiling
from unsmear.pipeline.api import callbacks, opened
from unsmear.pipeline.job import Job
from unsmear.pipeline.preparing import reused_job


def sky_parts(
    image: Any, model: Model, *, axes: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(points, extended light), which add up to what `apply` gives with a `model` of the sky."""
    source, layout, stated = opened(image, axes, None)
    job = reused_job(source, layout, model, stated, run := callbacks(None, None))
    points, extended = (np.zeros(layout.shape, np.float32) for _ in range(2))
    take_apart(job, source, job.tile_shape(None), run, points, extended)
    return points, extended


def star_table(image: Any, model: Model, *, axes: str | None = None) -> Any:
    """The stars that a `model` of the sky finds in `image`, as an Astropy table, brightest first.

    It has `x` and `y` in pixels from 0, `flux` in the image's units and `flux_error`; `plane` if
    there are several; and `ra` and `dec` in degrees, if `image` is a file's and has a WCS.
    """
    source, layout, stated = opened(image, axes, None)
    job = reused_job(source, layout, model, stated, run := callbacks(None, None))
    return as_table(take_apart(job, source, job.tile_shape(None), run), image)


def check_sky(job: Job) -> None:
    if job.geometry.moves:
        raise InputError(
            "Stars and extended light are given where they were recorded; leave align_channels out."
        )
    for channel in job.channels:
        model = channel.model
        if model.sites or "sky" not in (model.method, model.diagnostics.get("solver")):
            raise InputError(
                "Only an image that sky has restored, and that is no raw mosaic, has stars and "
                "extended light apart. Try the method stars, or sky with a PSF."
            )


def take_apart(
    job: Job,
    source: Any,
    tile: tuple[int, ...],
    run: Context,
    points: Any = None,
    extended: Any = None,
) -> np.ndarray:
    """Fill `points` and `extended`, if given. Returns (plane, y, x, flux, error) for each star."""
    check_sky(job)
    layout, rows = job.layout, [np.empty((0, 5))]
    looped = [1 if axis in layout.spatial else n for axis, n in enumerate(layout.shape)]
    cores_of_plane = cut(layout.plane_shape, tile)
    for number, plane in enumerate(np.ndindex(*looped)):
        which, colour = layout.band(plane)
        for core in cores_of_plane if colour < layout.colours else ():
            patch = sampling.read(
                job.pixels(source), layout, plane, tiling.grown(core, job.reach, layout.plane_shape)
            )
            pixels, context, inner = runner.prepared(job, patch, core)
            channel, context = job.channels[which], context.watched_by(run.part(1, 1))
            restorer: Any = channel.method.restorer(pixels.shape, context)
            with fft.set_workers(cores()):
                parts = restorer.parts(pixels, channel.model, context)
            own, rest = parts.points[inner], parts.extended[inner]
            if context.missing is not None:
                bad, original = (
                    context.missing[inner],
                    patch.pixels[tiling.within(core, patch.region)],
                )
                own, rest = np.where(bad, 0, own), np.where(bad, original, rest)
            index = layout.index(plane, core)
            for target, values in ((points, own), (extended, rest)):
                if target is not None:
                    target[index] = values.reshape(lengths(index))
            places = parts.stars[:, :2] + context.origin
            at = np.clip(np.round(places), 0, np.array(layout.plane_shape) - 1)
            ours = ((at >= [s.start for s in core]) & (at < [s.stop for s in core])).all(axis=1)
            rows.append(
                np.column_stack([np.full(len(at), number), places, parts.stars[:, 2:]])[ours]
            )
    return np.concatenate(rows)


def as_table(stars: np.ndarray, image: Any) -> Any:
    from astropy.table import Table

    from unsmear.io.fits.header import celestial

    plane, y, x, flux, error = stars[np.lexsort([-stars[:, 3], stars[:, 0]])].T
    table = Table({"x": x, "y": y, "flux": flux, "flux_error": error})
    if plane.any():
        table.add_column(plane.astype(int), 0, "plane")
    if isinstance(image, Image) and "fits" in image.headers:
        sky = celestial(image.headers["fits"].header)
        if sky is not None:
            places = sky.pixel_to_world(x, y).icrs
            table["ra"], table["dec"] = places.ra.deg, places.dec.deg
    return table
