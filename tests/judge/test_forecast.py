"""The forecast is checked against errors that are measured with the truth."""

import numpy as np
import pytest
from scipy import fft

from unsmear import simulate
from unsmear.judge.forecast import RINGS, Change, at_rings
from unsmear.judge.plane import Blurs
from unsmear.numerics.convolution import radial_frequency, transfer_function
from unsmear.psf.plane import plane_psf, transfer

SHAPE, NOISE = (192, 192), 0.004
FREQUENCY = radial_frequency(SHAPE)


def filtered(image, passed):
    return fft.irfft2(fft.rfft2(image) * passed, SHAPE)


def case(width):
    """The truth, its image under a PSF of width 2.2, and the filter that undoes one of this `width`."""
    truth = simulate.specimen("nuclei", SHAPE, 1, crowding=2)
    noise = np.random.default_rng(0).normal(0, NOISE, SHAPE)
    undone = transfer(FREQUENCY, width, 0.2)
    image = filtered(truth, transfer(FREQUENCY, 2.2, 0.2)) + noise
    return truth, image, 1.02 * undone / (undone**2 + 0.02)


@pytest.mark.parametrize(("width", "halo"), [(2.5, 0.0), (4.0, 0.35), (7.0, 0.2)])
def test_the_transfer_is_that_of_the_psf(width, halo):
    passed = np.abs(transfer_function(plane_psf(width, halo, SHAPE), SHAPE))
    assert np.abs(passed - transfer(FREQUENCY, width, halo))[FREQUENCY < 0.3].max() < 0.02


@pytest.mark.parametrize("width", [1.5, 2.2, 4.0])
def test_the_gain_or_loss_is_seen_afterwards(width):
    truth, image, undo = case(width)
    result, true = filtered(image, undo), transfer(FREQUENCY, 2.2, 0.2)
    before, after = (np.sum((one - truth) ** 2) for one in (image, result))
    assert (after < before) == (width < 4)
    change = Change(image, result, np.full(FREQUENCY.shape, NOISE**2))
    worth = (before - after) / np.sum((result - image) ** 2)
    assert change.worth(true) == pytest.approx(worth, rel=0.25, abs=0.15)
    assert at_rings(true, SHAPE)[:100] == pytest.approx(transfer(RINGS, 2.2, 0.2)[:100], abs=0.02)


def test_optics_count_only_if_the_image_bears_them_out():
    blurs = Blurs(3.0, 0.2, 0.5)
    assert blurs.knowing(9.0, 0.1) == blurs
    known = blurs.knowing(3.6, 0.1)
    assert 3.4 < known.width < 3.6 and known.spread < 0.1
