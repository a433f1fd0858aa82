import numpy as np
import pytest
from scipy import fft, ndimage

from tests import scenes
from unsmear.measure.noise import estimate_noise
from unsmear.measure.scene import grey_step, noise_floor
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.curves import at_frequency


@pytest.mark.parametrize("shape", [(20_000,), (200, 200), (30, 50, 50)])
def test_gaussian_noise_is_measured_in_any_dimension(shape):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=shape), 4)
    noise = estimate_noise(100 * scene / scene.std() + rng.normal(0, 3, shape))
    assert (noise.sigma, noise.gain) == (pytest.approx(3, rel=0.07), 0)


def test_poisson_noise_gives_its_gain_despite_an_offset():
    photons = np.random.default_rng(0).poisson(4 * ndimage.gaussian_filter(scenes.picture(), 3))
    assert estimate_noise(2.5 * photons + 100).gain == pytest.approx(2.5, rel=0.1)


def test_padding_does_not_lower_the_noise():
    image = np.pad(np.random.default_rng(0).normal(50, 2, (128, 128)), 100)
    assert estimate_noise(image).sigma == pytest.approx(2, rel=0.15)


def test_rounding_is_found_at_any_scale_and_not_invented():
    smooth = ndimage.gaussian_filter(scenes.picture(), 3)
    assert grey_step((np.round(smooth) * 1e-6).astype(np.float32)) == pytest.approx(1e-6, rel=1e-3)
    assert grey_step(smooth) == 0


def test_contours_of_a_smooth_image_count_as_noise():
    moon = scenes.picture("moon")
    exact = fft.irfftn(fft.rfftn(moon) * scenes.levy_transfer(moon.shape, 0.015, 0.925))
    rounded = np.round(exact)
    true = Spectrum(rounded - exact).rings()
    middle = (true.frequency > 0.04) & (true.frequency < 0.3)
    floor = noise_floor(Spectrum(rounded), estimate_noise(rounded).sigma)
    np.testing.assert_allclose(at_frequency(floor, true.frequency[middle]), true.power[middle], 0.5)
