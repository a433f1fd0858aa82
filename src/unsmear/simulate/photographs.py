"""Blurred photographs, made from pictures that scikit-image ships."""

import numpy as np
from skimage import color, data

from unsmear.psf.levy import Levy


def astronaut() -> tuple[np.ndarray, np.ndarray]:
    """NASA's portrait of Eileen Collins in grey: sharp, and at 8 bits through a haze.

    The haze is the Lévy blur with α = 0.009 and β = 0.75 of Carasso 2001.
    """
    sharp = 255 * color.rgb2gray(data.astronaut())
    return sharp, np.round(Levy.from_paper(0.009, 0.75).blur(sharp)).astype(np.uint8)
