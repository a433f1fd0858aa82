"""Store float32 results in another type, and count what does not fit."""

from dataclasses import dataclass, replace

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.io.formats import Format


@dataclass(frozen=True)
class Encoding:
    """A pixel's value is ``offset + step * stored``. PNG may need the two, and so does a
    result that was `fitted` to the type's range. With `watches_one`, floats above 1 are counted.

    NaN is stored as `blank`, if there is one. `notes` say why the type is not the one asked for.
    """

    dtype: np.dtype
    offset: float = 0.0
    step: float = 1.0
    blank: int | None = None
    notes: tuple[str, ...] = ()
    fitted: bool = False
    watches_one: bool = False

    @classmethod
    def choose(
        cls, kind: Format, wanted: str | None, source: np.dtype, low: float, high: float
    ) -> "Encoding":
        """For the type that the user `wanted`, and an input whose values run from low to high."""
        name = source.name if wanted == "same" else wanted
        if wanted == "same" and name not in kind.types:
            return cls._holding(kind, source)
        if name is not None:
            check_type(kind, name)
            return cls(np.dtype(name))
        if "float32" in kind.types:
            return cls(np.dtype(np.float32))
        if source.name in kind.types:
            return cls(np.dtype(source.name))
        span = high - low
        if span == 0 or (span >= 200 and low > -0.02 * span and high <= 65535):
            return cls(np.dtype(np.uint16))
        # Rounding would wipe these values out. The range leaves room for sharpened peaks.
        return cls(np.dtype(np.uint16), low - 0.1 * span, 1.6 * span / 65535)

    @classmethod
    def _holding(cls, kind: Format, source: np.dtype) -> "Encoding":
        """The smallest of the format's types that has all of the values of `source`."""
        wider = [np.dtype(name) for name in kind.types if np.can_cast(source, name)]
        if not wider:
            raise ParameterError(
                f"The input is {source.name}, which {kind.name} cannot hold; choose one of "
                f"{', '.join(kind.types)}, or another format."
            )
        dtype = min(wider, key=lambda one: (one.itemsize, one.kind == "f"))
        return cls(
            dtype, notes=(f"{kind.name} has no {source.name}, so {dtype.name} was written.",)
        )

    def with_blank(self) -> "Encoding":
        """The lowest whole number then stands for NaN."""
        return (
            self if self.dtype.kind == "f" else replace(self, blank=int(np.iinfo(self.dtype).min))
        )

    @property
    def is_stretched(self) -> bool:
        return (self.offset, self.step) != (0, 1)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """The stored values, and how many were clipped. With no `blank`, NaN becomes 0 and counts too."""
        if self.dtype.kind == "f" and self.fitted:
            values = np.minimum(values / self.step, 1)
        if self.watches_one:
            return values.astype(self.dtype, copy=False), int(np.count_nonzero(values > 1))
        if self.dtype == np.float16:
            top = float(np.finfo(np.float16).max)
            beyond = np.isfinite(values) & (np.abs(values) > top)
            return np.where(beyond, np.sign(values) * top, values).astype(self.dtype), int(
                beyond.sum()
            )
        if self.dtype.kind == "f":
            return values.astype(self.dtype, copy=False), 0
        stored = np.rint((values.astype(np.float64) - self.offset) / self.step)
        bounds = np.iinfo(self.dtype)
        least = bounds.min + (self.blank is not None)
        fitted = np.clip(np.nan_to_num(stored), least, bounds.max)
        if self.blank is not None:
            holes = np.isnan(stored)
            fitted[holes] = stored[holes] = self.blank
        return fitted.astype(self.dtype), int(np.count_nonzero(fitted != stored))


def check_type(kind: Format, name: str | None) -> None:
    if name not in (None, "same", *kind.types):
        raise ParameterError(
            f"{kind.name} output cannot be {name}; choose same or one of {', '.join(kind.types)}."
        )
