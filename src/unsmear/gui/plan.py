"""The dock's settings at one moment: ready to run, or to copy as Python or a command line."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import unsmear
from unsmear.core import parameters, registry
from unsmear.core.errors import UnsmearError
from unsmear.gui.layers import Source
from unsmear.report.summary import summary


@dataclass(frozen=True)
class Plan:
    """`origins` gives, for each array among the `values`, the file or the layer that it came from."""

    source: Source
    method: str
    values: dict[str, Any]
    origins: dict[str, str]
    fit_on: tuple[slice, ...] | None

    def restore(self, progress: Any, cancel: Any) -> "unsmear.Result":
        source = self.source
        return _restored(
            source.as_input(),
            self.method,
            tile=source.lazy_tile if self._can_tile else None,
            fit_on=self.fit_on,
            **self._arguments(progress, cancel),
        )

    def preview(self, region: tuple[slice, ...], progress: Any, cancel: Any) -> "unsmear.Result":
        image = np.asarray(self.source.data[region])
        return _restored(image, self.method, **self._arguments(progress, cancel, region))

    def march(self, region: tuple[slice, ...], progress: Any, cancel: Any) -> "unsmear.March":
        arguments = self._arguments(progress, cancel, region)
        arguments.pop("t", None)
        return unsmear.march(np.asarray(self.source.data[region]), self.method, **arguments)

    def compare(
        self, methods: list[str], region: tuple[slice, ...], progress: Any, cancel: Any
    ) -> dict[str, Any]:
        """Each method's result, or its error. The others get only this plan's PSF, support and such."""
        found: dict[str, Any] = {}
        for number, method in enumerate(methods):
            known = parameters.parameters(registry.lookup(method))
            shared = {k: v for k, v in self.values.items() if k in known and k in self.origins}
            if "psf" in known and "psf_from" in self.values:
                shared["psf_from"] = self.values["psf_from"]
            plan = self if method == self.method else replace(self, method=method, values=shared)
            try:
                found[method] = plan.preview(
                    region, lambda done, n=number: progress((n + done) / len(methods)), cancel
                )
            except unsmear.Cancelled:
                raise
            except UnsmearError as error:
                found[method] = error
        return found

    def as_python(self) -> str:
        source = self.source
        files = {"image": source.path or f"{source.name}.tif", **self.origins}
        arguments = ["image", repr(self.method), f"axes={source.layout.axes!r}"]
        extra = {"pixel_size": source.pixel_size, "fit_on": self.fit_on}
        arguments += [f"{name}={value!r}" for name, value in extra.items() if value]
        arguments += [f"{k}={k if k in self.origins else repr(v)}" for k, v in self.values.items()]
        return "\n".join([
            "import unsmear",
            "from unsmear.io import open_image",
            "",
            *(f"{name} = open_image({file!r}).read()" for name, file in files.items()),
            f"result = unsmear.restore({', '.join(arguments)})",
        ])  # fmt: skip

    def as_command(self) -> str:
        source = self.source
        path = Path(source.path or f"{source.name}.tif")
        suffix = ".fits" if ".fit" in path.name.lower() else ".tif"
        words = [
            "unsmear",
            "restore",
            str(path),
            "-o",
            str(path.with_name(f"{path.stem}-restored{suffix}")),
        ]
        words += ["-m", self.method, "--axes", source.layout.axes]
        if source.pixel_size:
            words += ["--pixel-size", ",".join(map(str, source.pixel_size))]
        if self.fit_on:
            words += ["--fit-on", ",".join(f"{span.start}:{span.stop}" for span in self.fit_on)]
        for name, value in (self.values | self.origins).items():
            text = ",".join(map(str, value)) if isinstance(value, tuple | list) else value
            words += ["-p", f"{name}={text}"]
        return shlex.join(words)

    @property
    def _can_tile(self) -> bool:
        return getattr(registry.lookup(self.method), "supports", unsmear.Supports()).tiles

    def _arguments(
        self, progress: Any, cancel: Any, region: tuple[slice, ...] | None = None
    ) -> dict[str, Any]:
        source = self.source
        values = dict(self.values)
        for name in self.origins.keys() & values.keys() - {"psf", "reference"}:
            if region and values[name].shape == source.layout.plane_shape:
                values[name] = values[name][source.in_space(region)]
        run = {"progress": progress, "cancel": cancel}
        return values | run | {"axes": source.layout.axes, "pixel_size": source.pixel_size}


def _restored(image: Any, method: str, **arguments: Any) -> "unsmear.Result":
    """The result with its report worked out here, so that the window does not wait for it."""
    result = unsmear.restore(image, method, **arguments)
    summary(result.report)
    return result
