"""Design and apply linear deblurring filters.

A filter is designed in the frequency domain and stored as a finite kernel. Its reach is then
bounded, and the same kernel serves any tile or image size.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.measure.scene import fit_scene
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.blocks import BlockConvolution, block_transform
from unsmear.numerics.borders import Frame
from unsmear.numerics.continuation import SLAB_DEPTH, Prior, continue_outwards
from unsmear.numerics.convolution import (
    centred_kernel,
    radial_frequency,
    radii,
    side_lobe,
    transfer_function,
)
from unsmear.numerics.curves import at_frequency
from unsmear.numerics.fourier.plain import Shape, Transform, fast_shape
from unsmear.numerics.windows import window

# The longest reach of a kernel, by number of axes, unless the PSF itself is longer.
LONGEST_REACH = {1: 512, 2: 128, 3: 32}
# Cutting the kernel short may add this share to the expected squared error (0.01 dB).
TRUNCATION_COST = 0.003
# Ringing at the border must die out within this share of the kernel's reach.
RINGING_REACH = 0.25
# A filter that amplifies noise more than this also amplifies what a shallow continuation gets wrong.
MILD_GAIN = 25.0

Transfer = Callable[[Shape], np.ndarray]


class FilterDesign:
    """The blur, the scene's fitted spectrum and the noise, on a grid fit for designing a filter.

    `transfer_on` gives the exact transfer function on any grid, if `psf` is only a cut-out of it.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        psf: np.ndarray,
        context: Context,
        noise: float | None = None,
        transfer_on: Transfer | None = None,
    ) -> None:
        transfer_on = transfer_on or (lambda shape: transfer_function(psf, shape))
        self.psf = psf
        self.scene = fit_scene(
            spectrum,
            transfer_on(spectrum.shape),
            context.noise if noise is None else noise,
            noise_is_known=noise is not None,
        )
        spanned = max(1, sum(r > 0 for r in radii(psf)))
        self.longest = tuple(r and max(r, LONGEST_REACH[spanned]) for r in radii(psf))
        self.grid = fast_shape([3 * r + 1 for r in self.longest])
        self.transform = Transform(self.grid)
        self.transfer = transfer_on(self.grid)
        self.passed = np.abs(self.transfer) ** 2
        self.frequency = radial_frequency(self.grid)
        self.signal = at_frequency(self.scene.signal, self.frequency)
        self.noise = at_frequency(self.scene.noise, self.frequency)
        self.noise_to_signal = self.noise / self.signal * (self.frequency > 0)

    def inverse(self, penalty: np.ndarray) -> np.ndarray:
        """The regularised inverse ``conj(H) / (|H|² + penalty)``."""
        return self.transfer.conj() / (self.passed + penalty + 1e-30)

    def expected_error(self, penalty: np.ndarray) -> float:
        """Mean squared error of `inverse(penalty)`."""
        error = penalty**2 * self.signal + self.passed * self.noise
        return float((error / (self.passed + penalty + 1e-30) ** 2).mean())

    def effective_noise(self) -> float:
        """The noise's deviation at the frequencies where it overtakes the blurred scene."""
        return self._at_crossing(self.noise) ** 0.5

    def equivalent_weight(self, penalty: np.ndarray) -> float:
        """The multiple of a quadratic `penalty` that would act as the Wiener filter's does."""
        return float(
            np.clip(self._at_crossing(self.noise_to_signal / (penalty + 1e-12)), 1e-7, 100)
        )

    def _at_crossing(self, values: np.ndarray) -> float:
        share = self.passed / (self.passed + self.noise_to_signal + 1e-30)
        return float(
            np.exp(np.average(np.log(values + 1e-200), weights=share * (1 - share) + 1e-12))
        )

    def model(self, response: np.ndarray, diagnostics: dict[str, Any]) -> Model:
        """The model that `apply_filter` needs to apply the frequency `response`."""
        kernel = self._shortest_kernel(response)
        return Model(
            psf=self.psf,
            halo=_halo(kernel),
            state={
                "filter": kernel.astype(np.float32),
                "noise_to_signal": self.scene.noise / self.scene.signal,
            },
            diagnostics={
                "noise_gain": float(np.sqrt((kernel**2).sum())),
                **diagnostics,
            },
        )

    def _shortest_kernel(self, response: np.ndarray) -> np.ndarray:
        full = centred_kernel(response, self.grid, self.longest)
        data_power = self.passed * self.signal + self.noise
        allowed = TRUNCATION_COST * self.expected_error(self.noise_to_signal)
        for share in (1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1):
            reach = [int(share * r) for r in self.longest]
            kernel = full[
                tuple(slice(c - r, c + r + 1) for c, r in zip(self.longest, reach, strict=True))
            ]
            fade = window(kernel.shape, 0.5)
            kernel = kernel * fade
            # The lost tails are spread over the kernel, which keeps the flux exact.
            kernel += (response.flat[0].real - kernel.sum()) * fade / fade.sum()
            change = np.abs(transfer_function(kernel, self.grid) - response) ** 2
            if (change * data_power).mean() <= allowed:
                break
        return kernel


def _halo(kernel: np.ndarray) -> Shape:
    """The kernel's reach, and more for the border, whose continuation draws on pixels along it."""
    return tuple(r and r + r // 4 + SLAB_DEPTH[kernel.ndim] // 2 for r in radii(kernel))


def _room(kernel: np.ndarray, rings: bool) -> tuple[int, list[int]]:
    """The depth that is solved for outside each edge, and the margin on each axis."""
    full = SLAB_DEPTH[kernel.ndim]
    short = max(radii(kernel)) <= 2 * full // 3
    depth = full // 2 if short and not rings and np.linalg.norm(kernel) <= MILD_GAIN else full
    # The slabs that are solved on opposite sides must not meet round the periodic grid.
    return depth, [r and max(r + r // 4, depth + full // 4) for r in radii(kernel)]


def apply_filter(tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
    """Filter a tile with a model from `FilterDesign.model`, without ringing at borders or holes."""
    assert model.psf is not None
    psf, kernel = model.psf, model.state["filter"]
    filling = side_lobe(psf) > 0.01
    depth, margin = _room(kernel, filling)
    # Where both ends are halo they need no continuation, unless ringing would carry the cut inwards.
    if context.missing is None and (not filling or len(context.inner_axes) == tile.ndim):
        margin = [0 if axis in context.inner_axes else m for axis, m in enumerate(margin)]
    frame = Frame(tile.shape, margin)
    ringing = tuple(filling * RINGING_REACH * r for r in radii(kernel))
    prior = Prior(psf, model.state["noise_to_signal"], ringing)
    # Working about the mean keeps float32's digits for the detail.
    mean = np.float32(tile[(slice(0, None, 4),) * tile.ndim].mean(dtype=np.float64))
    extended = frame.pad(tile.astype(np.float32, copy=False))
    extended -= mean
    continue_outwards(extended, frame, prior, depth, context.missing, context.step)
    filtered, level = np.empty(tile.shape, np.float32), mean * np.float32(kernel.sum(dtype=float))
    transform = block_transform(tile.shape, frame.margin, radii(kernel), repeated=False)
    BlockConvolution(kernel, tile.shape, frame.margin, transform)(
        extended, lambda at, block: np.add(block, level, out=filtered[at])
    )
    return filtered
