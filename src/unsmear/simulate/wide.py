"""The wide simulation: any scene, through any lens, on any camera. The fitted odds come from it.

When unsmear fails on a real image, add that kind of image here, and run `make calibrate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.errors import unknown
from unsmear.psf import shapes
from unsmear.psf.levy import Levy
from unsmear.simulate.camera import Camera, Observation, blur
from unsmear.simulate.drawing import mottle
from unsmear.simulate.faults import FAULTS, spoil
from unsmear.simulate.lenses import MODALITIES, Lens
from unsmear.simulate.photographs import picture, shake
from unsmear.simulate.planets import planet
from unsmear.simulate.skies import SKIES, moffat, sky
from unsmear.simulate.specimens import SPECIMENS, specimen

Random = np.random.Generator
# The shares of the draws that are not blurred at all, and that have one of the `FAULTS`.
UNBLURRED, FAULTY = 0.08, 0.45


@dataclass(frozen=True)
class Draw(Observation):
    """An observation, and what was drawn for it.

    `defocused` is the share of a thick specimen's light that comes from out of focus. `psf` is the
    blur in focus.
    """

    kind: str = ""
    modality: str = ""
    fault: str = ""
    defocused: float = 0.0
    blurred: bool = True


def draw(kind: str, seed: int, shape: Sequence[int] = (160, 160)) -> Draw:
    """A random image of this kind. Only fluorescence has stacks."""
    makers = {"fluorescence": _fluorescence, "deep-sky": _sky, "planet": _sky, "photograph": _photo}
    if kind not in makers:
        raise unknown("kind", kind, makers)
    random = np.random.default_rng([seed, list(makers).index(kind), len(shape)])
    drawn = Draw(*[np.empty(shape)] * 3, kind, blurred=bool(random.random() > UNBLURRED))
    drawn = makers[kind](drawn, random)
    if kind == "photograph" or random.random() > FAULTY:
        return drawn
    fault = str(random.choice(FAULTS))
    return replace(drawn, **vars(spoil(drawn, fault, random)) | {"fault": fault})


def random_camera(photons: float, random: Random, scanner: bool = False) -> Camera:
    """A scanner's detector has next to no read noise or offset."""
    gain = _between(random, 1, 12) if scanner else _between(random, 0.5, 4)
    read = gain * (random.uniform(0, 0.4) if scanner else _between(random, 0.8, 6))
    offset = np.round(random.choice([0, 4 * read]) if scanner else max(100, 5 * read))
    return Camera(photons, gain, read, offset, 2.0**24, random.random() < (0.5 if scanner else 0.1))


def _fluorescence(drawn: Draw, random: Random) -> Draw:
    shape, flat = drawn.image.shape, drawn.image.ndim == 2
    modality = str(random.choice(MODALITIES, p=(0.55, 0.35, 0.1)))
    lens, widefield = Lens.random(random, modality), modality == "widefield"
    # Pixels in one λ / NA. A scanner's are often coarse.
    across = _between(random, 3 if widefield else 1.8, 13) if flat else _between(random, 2.5, 9)
    voxel = (lens.axial / random.uniform(1.3, 5), *[lens.lateral / across] * 2)[-len(shape) :]
    size = (*[2 * min(shape[0], 14) + 1], *[2 * int(max(3 * across, 12 if flat else 20)) + 1] * 2)
    size = size[-len(shape) :]
    psf = lens.psf(size, voxel) if drawn.blurred else np.ones((1,) * len(shape))
    wider, tissue = np.add(shape, psf.shape) - 1, _Tissue.random(random)
    truth, light = blur(tissue.drawn(wider, voxel, random), psf)
    defocused = 0.0
    if flat and widefield and drawn.blurred and random.random() < 0.6:
        # The same specimen goes on above and below the plane in focus.
        defocused, depths = random.uniform(0.3, 0.85), random.uniform((0.5, 1), (1, 2.5))
        for depth in depths * random.choice([-1, 1], 2):
            layer = tissue.drawn(wider, voxel, random) * defocused / (1 - defocused) / 2
            truth, light = np.add(
                (truth, light), blur(layer, lens.psf(size, voxel, depth * lens.axial))
            )
    photons = _between(random, 15, 3000 if widefield or random.random() < 0.3 else 300)
    photons *= random.choice([1, 30], p=(0.88, 0.12))  # a long average
    camera = random_camera(photons, random, not widefield and random.random() < 0.7)
    seen = camera.count(truth, light, psf, int(random.integers(2**31)))
    return replace(drawn, modality=modality, defocused=defocused, **vars(seen))


@dataclass(frozen=True)
class _Tissue:
    """One or two structures, each as (kind, grain in µm, crowding, light), perhaps within cells."""

    structures: list[tuple[str, float, float, float]]
    texture: float
    cells: int | None

    @classmethod
    def random(cls, random: Random) -> "_Tissue":
        soft = random.random() < 0.3
        structures = [
            (
                str(random.choice(SPECIMENS)),
                _between(random, 0.06, 0.25) if soft else random.uniform(0.02, 0.06),
                _between(random, 0.5, 12),
                random.uniform(0.3, 1),
            )
            for _ in range(random.choice([1, 1, 2]))
        ]
        cells = int(random.integers(2**31)) if random.random() < 0.5 else None
        return cls(structures, _between(random, 0.05, 4), cells)

    def drawn(self, shape: np.ndarray, voxel: Sequence[float], random: Random) -> np.ndarray:
        size, dye = tuple(shape.tolist()), np.zeros(shape)
        for kind, grain, crowding, light in self.structures:
            crowding **= 0.3 if kind in ("nuclei", "membranes") else 1
            options = {"grain": grain, "crowding": crowding, "cytoplasm": 0.0}
            dye += light * specimen(kind, size, random.integers(2**31), pixel_size=voxel, **options)
        glow = sum(0.22 * mottle(size, s / np.array(voxel), random) for s in (0.15, 0.4, 1.2))
        dye += self.texture * dye.mean() * np.exp(glow)
        if self.cells is None:
            return dye
        outline = mottle(size, np.array(size) / 10, np.random.default_rng(self.cells))
        return dye * (0.02 + np.clip(0.6 + 1.5 * outline, 0, 1.5))


def _sky(drawn: Draw, random: Random) -> Draw:
    shape, deep = drawn.image.shape, drawn.kind == "deep-sky"
    width = _between(random, 1.5, 6) if deep else random.uniform(2.5, 7)
    psf = moffat(width, _between(random, 2, 6))
    if not drawn.blurred and not deep:  # stars are always seen through something
        psf = np.ones((1, 1))
    wider = tuple(np.add(shape, psf.shape) - 1)
    if deep:
        stars = round(_between(random, 0.3, 8) * np.prod(wider) / 1000)
        kind, seed = str(random.choice(SKIES)), int(random.integers(2**31))
        points, light = (
            sky(k, wider, seed, stars=n, glow=0) for k, n in (("stars", stars), (kind, 0))
        )
        # Faint stars far outnumber bright ones.
        points *= np.exp(random.uniform(0, 1) * mottle(wider, 2, random))
        scene = points + _between(random, 0.05, 3) * light + _between(random, 0.02, 1)
    else:
        scene = planet(wider, random) + _between(random, 0.001, 0.03)
    camera = random_camera(_between(random, 300, 60_000), random)
    seen = camera.record(scene, psf, int(random.integers(2**31)))
    if deep and random.random() < 0.2:
        seen = replace(seen, image=np.minimum(seen.image, np.quantile(seen.image, 0.998)))
    return replace(drawn, blurred=psf.size > 1, **vars(seen))


def _photo(drawn: Draw, random: Random) -> Draw:
    blurs = [
        lambda: Levy(((random.uniform(0.8, 2.2), random.choice([1, 1, 0.75, 0.6])),)).kernel(),
        lambda: moffat(random.uniform(2.5, 5.5)),
        lambda: shapes.disk(random.uniform(2, 6.5)),
        lambda: shapes.streak(random.uniform(6, 17), random.uniform(0, np.pi)),
        lambda: shake(random.uniform(7, 17), random),
    ]
    psf = blurs[random.integers(len(blurs))]() if drawn.blurred else np.ones((1, 1))
    psf = psf[(slice(max(len(psf) // 2 - 24, 0), len(psf) // 2 + 25),) * 2]
    psf = psf / psf.sum()
    truth, light = blur(picture(max(drawn.image.shape) + len(psf) - 1, random), psf)
    noise = light.std() * _between(random, 0.003, 0.12) * random.normal(size=light.shape)
    if random.random() < 0.3:  # photons through a tone curve, and then the camera's own filter
        noise = ndimage.gaussian_filter(noise, random.uniform(0, 0.8))
        noise *= (np.maximum(light, 5) / light.mean()) ** random.uniform(-0.3, 0.5)
    image = light + noise * (random.random() < 0.85)
    image = np.clip(np.round(image), 0, 255) if random.random() < 0.5 else image
    frame = tuple(slice(0, n) for n in drawn.image.shape)
    return replace(drawn, image=image[frame], truth=truth[frame], psf=psf)


def _between(random: Random, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** random.random())
