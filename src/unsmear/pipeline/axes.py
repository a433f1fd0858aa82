"""Which axes are deconvolved together, and which are looped over."""

from dataclasses import dataclass, replace

from unsmear.core.errors import InputError

SPACE = "ZYX"


@dataclass(frozen=True)
class Layout:
    """An array's axes, as OME-TIFF letters, and the positions of the spatial ones.

    A *plane* is what remains when every other axis is fixed; it has one to three axes. It is
    named by an index for each axis, in which the spatial axes count as 0. With `dyes`, the
    colours are channels.
    """

    axes: str
    shape: tuple[int, ...]
    spatial: tuple[int, ...]
    dyes: bool = False

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str | None = None) -> "Layout":
        if not shape or 0 in shape:
            raise InputError(f"The image is empty: its shape is {shape}.")
        axes = _usual_axes(shape) if axes is None else axes.upper()
        if len(axes) != len(shape) or len(set(axes)) != len(axes) or not axes.isalpha():
            raise InputError(
                f"axes {axes!r} does not fit an image of shape {shape}; give one letter for each "
                "axis, such as 'TCZYX' or 'YXS'."
            )
        spatial = [number for number, letter in enumerate(axes) if letter in SPACE]
        if not spatial:
            raise InputError(f"axes {axes!r} has no Z, Y or X to deconvolve along.")
        return cls(axes, shape, tuple(n for n in spatial if shape[n] > 1) or (spatial[-1],))

    def limited_to(self, ndim: int) -> "Layout":
        """With only `ndim` axes deconvolved together. Z is the first to be looped over instead."""
        by_letter = sorted(self.spatial, key=lambda number: SPACE.index(self.axes[number]))
        return replace(self, spatial=tuple(sorted(by_letter[-ndim:])))

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial)

    @property
    def channels(self) -> int:
        return 3 if self.dyes else self._length("C")

    @property
    def colours(self) -> int:
        """The length of the S axis, less the alpha of RGBA or of grey with alpha."""
        samples = self._length("S")
        return 1 if self.dyes else samples - (samples in (2, 4))

    def band(self, plane: tuple[int, ...]) -> tuple[int, int]:
        """The channel and colour of a plane."""
        channel, colour = (plane[self.axes.index(a)] if a in self.axes else 0 for a in "CS")
        if self.dyes:  # alpha is then the colour that follows the only one
            return colour % 3, colour // 3
        return channel, colour

    def some_planes(self, channel: int, colour: int, most: int) -> list[tuple[int, ...]]:
        """Up to `most` planes of one band, spread evenly along the looped axes."""
        fixed = {"S": channel} if self.dyes else {"C": channel, "S": colour}
        planes = []
        for step in range(most):
            planes.append(
                tuple(
                    0
                    if axis in self.spatial
                    else fixed.get(letter, (2 * step + 1) * n // (2 * most))
                    for axis, (letter, n) in enumerate(zip(self.axes, self.shape, strict=True))
                )
            )
        return list(dict.fromkeys(planes))

    def index(self, plane: tuple[int, ...], region: tuple[slice, ...]) -> tuple[slice, ...]:
        """The slices of the whole array for a `region` of one plane."""
        spans = dict(zip(self.spatial, region, strict=True))
        return tuple(spans.get(axis, slice(at, at + 1)) for axis, at in enumerate(plane))

    def _length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1


def _usual_axes(shape: tuple[int, ...]) -> str:
    colour = len(shape) > 1 and shape[-1] in (3, 4)
    spatial = len(shape) - colour
    if spatial > 3:
        raise InputError(f"An image of shape {shape} needs its axes named, as in axes='TCZYX'.")
    return SPACE[-spatial:] + "S" * colour
