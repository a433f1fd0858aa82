"""Layers that show what a result rests on: its PSFs, its residual and error, and the stars or beads that were used."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.gui.layers import MADE, Source
from unsmear.gui.origins import ORIGIN
from unsmear.gui.plan import Outcome, Plan
from unsmear.report.findings import Findings

# Between the image and a PSF, in pixels.
GAP = 4


class Evidence:
    """Of one whole restoration, whose results are these `layers`."""

    def __init__(self, viewer: Any, plan: Plan, outcome: Outcome, layers: list[Any]) -> None:
        self.viewer, self.plan, self.outcome = viewer, plan, outcome
        self.layers, self._sources = layers, plan.placed(outcome)
        self._marks: list[tuple[Any, np.ndarray]] = []
        self._covers: list[Any] = []
        shift = len(plan.sources) > 1
        self._spatial = [axis - shift for axis in outcome.job.layout.spatial]

    def add_psfs(self) -> None:
        """In a row beside the image, which is brought into view with them."""
        corner = np.zeros(len(self._spatial))
        corner[-1] = self.outcome.job.output.plane_shape[-1] + GAP
        for name, source, report in self._channels():
            if report.assessment and (psf := report.assessment.psf) is not None:
                style = {"colormap": "magma", "rgb": False} | self._placed(source, corner)
                layer = self.viewer.add_image(np.atleast_2d(psf), name=f"{name} (PSF)", **style)
                self._covers += [layer] * (psf.ndim < 2)
                corner[-1] += psf.shape[-1] + GAP
        self.viewer.reset_view()

    def add_residuals(self) -> None:
        for name, source, report in self._channels():
            if (seen := report.assessment) and seen.deviations is not None:
                style = {"colormap": "PiYG", "contrast_limits": (-4, 4)} | self._placed(
                    source, seen.residual_origin
                )
                self._cover(
                    np.atleast_2d(seen.deviations), f"{name} (residual)", rgb=False, **style
                )

    def add_errors(self, errors: Outcome) -> None:
        for source, image, (_, usual) in zip(
            self._sources, errors.images, errors.ranges, strict=True
        ):
            style = source.style | {"contrast_limits": (0, usual[1] or 1), "gamma": 1}
            style |= {"colormap": "viridis", "blending": "translucent", "multiscale": False}
            # With its origin, napari's Save gives it the source's axes and pixel size.
            metadata = {MADE: True, ORIGIN: replace(source.origin, path=None)}
            self._cover(image, f"{source.name} (error)", metadata=metadata, **style)

    def hide(self) -> None:
        """Hide the layers that lie over the image."""
        for layer in self._covers:
            if layer in self.viewer.layers:
                layer.visible = False

    def add_sources(self) -> None:
        for name, source, report in self._channels():
            if places := report.diagnostics.get("sources"):
                style = {
                    "face_color": "transparent",
                    "border_color": "yellow",
                    "size": 3 * max((report.psf_width or (3,))[-2:]) + 4,
                }
                layer = self.viewer.add_points(
                    places, name=f"{name} (sources)", **style | self._placed(source, 0)
                )
                self._marks.append((layer, np.array(places)))

    def excluded(self) -> tuple[float, ...]:
        """The places of the sources that the user has deleted, now or before, in one run."""
        gone = list(self.plan.values.get("exclude", ()))
        for layer, places in self._marks:
            if layer in self.viewer.layers:
                kept = (np.abs(places[:, None] - layer.data).sum(axis=2) < 0.5).any(axis=1)
                gone += places[~kept].ravel().tolist()
        return tuple(gone)

    def _cover(self, image: Any, name: str, **style: Any) -> None:
        self._covers.append(self.viewer.add_image(image, name=name, **style))

    def _channels(self) -> list[tuple[str, Source, Findings]]:
        reports, sources = self.outcome.report.channels or (self.outcome.report,), self._sources
        if len(reports) == len(sources):
            return [
                (source.name, source, report)
                for source, report in zip(sources, reports, strict=True)
            ]
        return [
            (f"{sources[0].name}, channel {n}", sources[0], report)
            for n, report in enumerate(reports)
        ]

    def _placed(self, source: Source, origin: Any) -> dict[str, Any]:
        made = {"metadata": {MADE: True}}
        if len(self._spatial) < 2:
            return made
        scale, shift, units = (
            np.array(source.style[name])[self._spatial] for name in ("scale", "translate", "units")
        )
        return made | {"scale": scale, "translate": shift + scale * origin, "units": tuple(units)}
