"""Pictures of a restoration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from unsmear.core.field import PsfField
from unsmear.judge.assessment import Assessment
from unsmear.psf.measure import central, enclosing_radii, fwhm
from unsmear.report.display import comparable, on_one_scale
from unsmear.report.views import Scale, draw, to_scale


def before_and_after(before: np.ndarray, after: np.ndarray, psf: Any, scale: Scale) -> Figure:
    """Two planes side by side on one grey scale, and their PSF if there is one."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    before, after, limits = on_one_scale(before, after, False)
    shown: dict[str, Any] = {"Before": (before, limits, "gray"), "After": (after, limits, "gray")}
    shown |= {} if psf is None else {"PSF": (_core(psf), (0, psf.max()), "magma")}
    panels: Any = figure.subplots(1, len(shown), width_ratios=[3, 3, 1][: len(shown)])
    for panel, (title, (plane, *look)) in zip(panels, shown.items(), strict=True):
        height, width = np.multiply(plane.shape, scale.sizes)
        draw(panel, plane, "XY", (width, height), scale, *look)
        panel.set_title(title)
    return figure


def pair(seen: Assessment) -> list[Figure]:
    """The patch before and after, laid out alike, so that one can cover the other."""
    before, after, limits, _ = comparable(seen)
    return [to_scale(image, _scale(seen), limits) for image in (before, after)]


def psf_views(seen: Assessment) -> Figure:
    assert seen.psf is not None
    return to_scale(_core(seen.psf), _scale(seen), (0, seen.psf.max()), "magma", side=3.5)


def _scale(seen: Assessment) -> Scale:
    return Scale.of(seen.before.ndim, seen.context.pixel_size, seen.context.unit)


def _core(psf: np.ndarray) -> np.ndarray:
    """Without the faint haze, which in a stack reaches far beyond what can be seen."""
    radii = enclosing_radii(psf, 0.95)
    if psf.ndim == 3:
        radii = tuple(min(r, int(2 * width)) for r, width in zip(radii, fwhm(psf), strict=True))
    return central(psf, tuple(r + 2 for r in radii))


def spectra_and_residual(seen: Assessment) -> Figure:
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels: Any = figure.subplots(1, 2, width_ratios=[3, 2])
    for name, rings in seen.spectra.items():
        panels[0].loglog(rings.frequency, rings.power, label=name)
    panels[0].set(xlabel="cycles per pixel", ylabel="power")
    panels[0].xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panels[0].xaxis.set_major_formatter("{x:g}")
    panels[0].xaxis.set_minor_formatter(NullFormatter())
    panels[0].legend()
    panels[1].set_axis_off()
    if (residual := seen.deviations) is not None:
        plane = residual[len(residual) // 2] if residual.ndim == 3 else residual
        _draw(panels[1], plane, "Residual, from -4 (red) to 4 times the noise", (-4, 4), "RdBu")
    return figure


def error(seen: Assessment) -> Figure:
    """A stack shows its plane with the most contrast."""
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    at = np.argmax(seen.after.std(axis=(1, 2))) if seen.after.ndim == 3 else ...
    after, deviation = seen.after[at], seen.error[at]
    light = (after - np.quantile(after, 0.1)) / np.maximum(deviation, 0.01 * deviation.mean() or 1)
    shown = {"Error": (deviation, "viridis"), "Signal-to-noise ratio": (light, "magma")}
    for panel, (title, (image, colours)) in zip(figure.subplots(1, 2), shown.items(), strict=True):
        _draw(panel, image, title, (0, np.quantile(image, 0.995)), colours)
        for drawn in panel.images:
            figure.colorbar(drawn)
    return figure


def variation(field: PsfField) -> Figure:
    """Width against depth; or maps of the width and elongation, and the PSFs themselves."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    if field.ndim == 1 or all(len(nodes) == 1 for nodes in field.nodes[-2:]):
        panel, order = figure.subplots(), np.argsort(field.positions[:, 0])
        widths = np.array([fwhm(psf) for psf in field.psfs[order]]).T
        panel.plot(
            field.positions[order, 0],
            widths.T,
            "o-",
            label=[f"along {a}" for a in "ZYX"] if field.ndim > 1 else "width",
        )
        panel.set(xlabel="plane" if field.ndim == 3 else "pixel", ylabel="FWHM", ylim=(0, None))
        panel.legend()
        return figure
    ends = (
        [(0, n - 1) for n in field.frame] if field.frame else [(a[0], a[-1]) for a in field.nodes]
    )
    down, across = (np.linspace(low, high, 9) for low, high in ends[-2:])
    psfs = np.array([[field.at((*np.mean(ends, axis=1)[:-2], y, x)) for x in across] for y in down])
    psfs = psfs.max(axis=2) if field.ndim == 3 else psfs
    long, short = np.moveaxis(np.array([[_axes_of(psf) for psf in row] for row in psfs]), -1, 0)
    panels: Any = figure.subplots(1, 3)
    for panel, title, values in zip(
        panels, ("Width", "Elongation"), ((long * short) ** 0.5, long / short), strict=False
    ):
        shown = panel.imshow(values, extent=(*ends[-1], *ends[-2][::-1]), interpolation="bilinear")
        figure.colorbar(shown).ax.set_title(title, fontsize=9)
    reach = (int(1.2 * long.max()) + 1,) * 2
    grid = np.block([[central(psf / psf.max(), reach) for psf in row[::2]] for row in psfs[::2]])
    _draw(panels[2], grid, "PSFs", (0, 1), "magma")
    return figure


def _axes_of(psf: np.ndarray) -> np.ndarray:
    """The long and short FWHM, from the second moments of the part above half of the peak."""
    core = np.maximum(psf - psf.max() / 2, 0).ravel()
    moments = (
        np.cov(np.indices(psf.shape).reshape(2, -1), aweights=core, bias=True) + np.eye(2) / 24
    )
    ratio = np.divide(*np.linalg.eigvalsh(moments)[::-1]) ** 0.25
    return (
        2
        * (np.clip(4 * psf / psf.max() - 1.5, 0, 1).sum() / np.pi) ** 0.5
        * np.array([ratio, 1 / ratio])
    )


def _draw(panel: Any, image: np.ndarray, title: str, limits: Any, colours: str = "gray") -> None:
    panel.set_title(title)
    if image.ndim == 1:
        panel.plot(image, linewidth=0.8)
    else:
        panel.imshow(image, cmap=colours, vmin=limits[0], vmax=limits[1])
        panel.set_axis_off()
