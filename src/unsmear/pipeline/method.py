"""A restorer together with its checked settings, and the place its PSF comes from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError, PluginError
from unsmear.core.field import PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.restorer import Restorer, Supports, supports
from unsmear.judge.stars import cannot_follow
from unsmear.pipeline import mosaic
from unsmear.pipeline.axes import Layout
from unsmear.psf.prepare import check_psf

# Arrays that never lie in the image's own frame, even if they have its shape.
_OWN_FRAME = ("psf", "reference")
MOST_WHOLE_PIXELS = 2**26


@dataclass(frozen=True)
class Method:
    """Everything needed to fit one channel. Making one checks all that can be checked early."""

    name: str
    cls: type
    settings: dict[str, Any] = field(default_factory=dict)
    estimator: "Method | None" = None

    @classmethod
    def of(cls, method: Any, values: Mapping[str, Any]) -> "Method":
        """From a restorer's name, class or instance, and parameter `values`."""
        values = dict(values)
        kind = cls.class_of(method)
        name = method if isinstance(method, str) else registry.name_of(kind)
        if isinstance(method, kind):
            values = parameters.settings(method) | values
        known = parameters.parameters(kind)
        estimator = None
        if "psf_from" not in known and (source := values.pop("psf_from", None)) is not None:
            if "psf" not in known:
                raise ParameterError(f"{name} takes no PSF, so psf_from does not apply to it.")
            if values.pop("psf", None) is not None:
                raise ParameterError("Give either psf or psf_from, not both.")
            theirs = parameters.parameters(cls.class_of(source)).keys() - known.keys()
            estimator = cls.of(source, {k: values.pop(k) for k in theirs & values.keys()})
        made = cls(name, kind, parameters.validate(kind, name, values), estimator)
        parameters.instance(kind, name, made.settings | ({"psf": np.ones(1)} if estimator else {}))
        return made

    @classmethod
    def behind(cls, model: Model) -> "Method":
        """The method that fitted `model`."""
        if not model.method:
            raise ParameterError("This model names no method; make it with unsmear.fit.")
        if model.restorer_class is not None:  # fitted here, so its settings have been checked
            return cls(model.method, model.restorer_class, model.parameters)
        return cls.of(model.method, model.parameters)

    @classmethod
    def class_of(cls, method: Any) -> type:
        if isinstance(method, str):
            return registry.lookup(method)
        kind = method if isinstance(method, type) else type(method)
        if not registry.is_restorer(kind):
            raise ParameterError("method must be a restorer's name, class or instance.")
        return kind

    @property
    def supports(self) -> Supports:
        return supports(self.cls)

    @property
    def needs_whole_planes(self) -> bool:
        own = not (self.supports.tiles and self.supports.crops)
        return own or (self.estimator is not None and self.estimator.needs_whole_planes)

    def arrange(self, layout: Layout) -> Layout:
        """`layout` as this method will use it, or an error that says why it cannot."""
        psf = self.settings.get("psf")
        if psf is not None:
            psf = check_psf(middle_of(psf), len(layout.spatial))
            if psf.ndim > 1 and psf.shape[0] == 1 and len(layout.spatial) == 3:
                layout = layout.limited_to(2)
        ndim = len(layout.spatial)
        if ndim not in self.supports.dimensions:
            able = " or ".join(f"{n}-D" for n in self.supports.dimensions)
            hint = " To restore a stack plane by plane, set its axes to 'TYX'." * (ndim == 3)
            raise InputError(f"{self.name} restores {able} images, and this one is {ndim}-D.{hint}")
        if self.needs_whole_planes and math.prod(layout.plane_shape) > MOST_WHOLE_PIXELS:
            raise InputError(
                f"{self.name} needs a whole plane in memory, and the limit is "
                f"{MOST_WHOLE_PIXELS:,} pixels; crop the image."
            )
        support = self.settings.get("support")
        if isinstance(support, np.ndarray) and support.shape != layout.plane_shape:
            raise InputError(
                f"The support has shape {support.shape}, but the image's is {layout.plane_shape}."
            )
        return self.estimator.arrange(layout) if self.estimator else layout

    def restorer(self, shape: tuple[int, ...], context: Context) -> Restorer:
        """An instance for the array of this `shape` at the context's origin."""
        cut = {
            name: value[context.region(shape)]
            for name, value in self.settings.items()
            if name not in _OWN_FRAME and getattr(value, "shape", None) == context.shape
        }
        return self.cls(**(self.settings | cut))

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        if context.sites and self._suits_a_mosaic(context):
            psf = self.settings.get("psf")
            halved = {} if psf is None else {"psf": mosaic.site_psf(check_psf(psf, 2))}
            return mosaic.fit_sites(
                replace(self, settings=self.settings | halved).fit, sample, context
            )
        if self.estimator is not None:
            return self._fit_in_two_steps(self.estimator, sample, context)
        restorer = self.restorer(sample.shape, context)
        model = restorer.fit(sample, context)
        if not isinstance(model, Model):
            raise PluginError(f"{self.name}: fit returned {type(model).__name__}, not a Model.")
        return replace(
            model,
            method=self.name,
            parameters=parameters.settings(restorer) | self.settings,
            ndim=sample.ndim,
            restorer_class=self.cls,
        )

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if model.sites:
            return mosaic.apply_sites(
                lambda t, m, c: self.behind(m).apply(t, m, c), tile, model, context
            )
        restored = self.restorer(tile.shape, context).apply(tile, model, context)
        if np.shape(restored) != tile.shape:
            raise PluginError(
                f"{self.name}: apply returned shape {np.shape(restored)}, not {tile.shape}."
            )
        return np.asarray(restored, np.float32)

    def _suits_a_mosaic(self, context: Context) -> bool:
        """Settings that lie in the image's frame cannot be shared among its sites."""
        return not any(
            isinstance(value, PsfField) or (name != "psf" and np.shape(value) == context.shape)
            for name, value in self.settings.items()
        )

    def _fit_in_two_steps(self, estimator: "Method", sample: np.ndarray, context: Context) -> Model:
        first = estimator.fit(sample, context.part(0, 0.6))
        if first.diagnostics.get("verdict") == "unchanged":
            return first
        if first.psf is None:
            raise ParameterError(f"{estimator.name} gives no PSF, so it cannot serve as psf_from.")
        follows = PsfField in parameters.parameters(self.cls)["psf"].kinds
        psf = first.blur if follows else first.psf
        solver = replace(self, settings=self.settings | {"psf": psf}, estimator=None)
        model = solver.fit(sample, context.part(0.6, 1))
        said = {
            key: [*first.diagnostics.get(key, ()), *model.diagnostics.get(key, ())]
            for key in ("warnings", "notes")
        }
        if first.psf_field and not follows:
            said["warnings"].append(cannot_follow(self.name))
        return replace(model, diagnostics=model.diagnostics | said | {"psf_from": estimator.name})


def methods_for(method: Any, params: Mapping[str, Any], layout: Layout) -> list[Method]:
    """One checked method for each channel."""
    split = {name for name, value in params.items() if isinstance(value, dict)}
    for name in split:
        if set(params[name]) != set(range(layout.channels)):
            raise ParameterError(
                f"{name} is given for {len(params[name])} channels, but the image has "
                f"{layout.channels}; give one value, or one for each channel from 0."
            )
    return [
        Method.of(method, {**params, **{name: params[name][channel] for name in split}})
        for channel in range(layout.channels)
    ]


def arranged(layout: Layout, methods: list[Method]) -> Layout:
    """`layout` as all of the channels' methods can use it."""
    return min((method.arrange(layout) for method in methods), key=lambda one: len(one.spatial))
