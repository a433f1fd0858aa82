"""Scenes with a known truth, and a camera to record them. The same seed gives the same scene.

>>> from unsmear import simulate
>>> psf = simulate.moffat(3.0)
>>> seen = simulate.observe("filaments", (64, 64), psf, simulate.Camera(photons=200), seed=1)
>>> seen.truth.shape == seen.image.shape == (64, 64)
True
"""

from unsmear.simulate.camera import Camera, Observation, blur, observe
from unsmear.simulate.faults import FAULTS, spoil
from unsmear.simulate.lenses import Lens
from unsmear.simulate.photographs import astronaut
from unsmear.simulate.planets import planet
from unsmear.simulate.skies import SKIES, moffat, sky, star_field
from unsmear.simulate.specimens import SPECIMENS, specimen
from unsmear.simulate.wide import Draw, draw

__all__ = [
    "FAULTS",
    "SKIES",
    "SPECIMENS",
    "Camera",
    "Draw",
    "Lens",
    "Observation",
    "astronaut",
    "blur",
    "draw",
    "moffat",
    "observe",
    "planet",
    "sky",
    "specimen",
    "spoil",
    "star_field",
]
