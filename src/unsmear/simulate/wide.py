"""The wide simulation: any scene, through any lens, on any camera. The fitted odds come from it.

When unsmear fails on a real image, add that kind of image here, and run `make calibrate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from unsmear.core.errors import unknown
from unsmear.psf import shapes
from unsmear.psf.levy import Levy
from unsmear.simulate.camera import Camera, Observation, blur
from unsmear.simulate.drawing import between, deposit, mottle
from unsmear.simulate.faults import FAULTS, spoil
from unsmear.simulate.lenses import MODALITIES, Lens
from unsmear.simulate.photographs import picture, shake
from unsmear.simulate.planets import planet
from unsmear.simulate.skies import SKIES, moffat, sky
from unsmear.simulate.tissue import Tissue

Random = np.random.Generator
# The shares of the draws that are not blurred at all, and that have one of the `FAULTS`.
UNBLURRED, FAULTY = 0.08, 0.5
# And of the fluorescence planes that are all but empty, as a colour camera's unused channels are.
FAINT = 0.08
# Specimens are soft by nature in two ways: their structures are coarse, in so many stacks and planes, or
# some of their dye lies in pools around them.
COARSE, POOLED = (0.3, 0.1), 0.25
# This share of the planes shows whole cells, and the rest loose structures.
WHOLE_CELLS = 0.4
_KINDS = ("fluorescence", "deep-sky", "planet", "photograph")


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


def draw(
    kind: str, seed: int, shape: Sequence[int] = (160, 160), camera: int = 0, repeat: int = 0
) -> Draw:
    """A random image of this kind. Only fluorescence has stacks.

    `seed` chooses the scene and the lens, `camera` the exposure and the faults, and `repeat` the noise.
    """
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    lit, random = unrecorded(kind, seed, tuple(shape)), np.random.default_rng([seed, camera, 9])
    noise = int(random.integers(2**31)) + repeat
    if kind == "photograph":
        return _photographed(lit, random, noise)
    if kind == "fluorescence" and len(shape) == 2 and (own := random.spawn(1)[0]).random() < FAINT:
        seen = random_camera(between(own, 0.7, 20), own).count(lit.truth, lit.image, lit.psf, noise)
        fault = str(own.choice(["", "colour camera"], p=(0.35, 0.65)))
    else:
        seen = _counted(lit, random, noise)
        fault = str(random.choice(FAULTS)) if random.random() < FAULTY else ""
    return replace(lit, fault=fault, **vars(spoil(seen, fault, random) if fault else seen))


@lru_cache(maxsize=2)
def unrecorded(kind: str, seed: int, shape: tuple[int, ...]) -> Draw:
    """A draw whose image is the light that reaches the camera."""
    random = np.random.default_rng([seed, _KINDS.index(kind), len(shape)])
    empty = np.empty(shape)
    # A fluorescence plane is unblurred only if it was computed, as a map of single molecules is.
    unblurred = UNBLURRED / (2 if kind == "fluorescence" and len(shape) == 2 else 1)
    drawn = Draw(empty, empty, empty, kind, blurred=bool(random.random() > unblurred))
    return {"fluorescence": _fluorescence, "photograph": _photo}.get(kind, _sky)(drawn, random)


def _counted(lit: Draw, random: Random, noise: int) -> Observation:
    scanner = lit.modality not in ("", "widefield") and random.random() < 0.7
    if lit.kind == "fluorescence":
        photons = between(random, 5, 300 if scanner and random.random() < 0.7 else 3000)
    else:
        photons = between(random, 30 if lit.kind == "deep-sky" else 100, 60_000)
    photons *= random.choice([1, 30, 3000], p=(0.87, 0.1, 0.03))  # an average, or a simulation
    seen = random_camera(photons, random, scanner).count(lit.truth, lit.image, lit.psf, noise)
    if lit.kind == "deep-sky" and random.random() < 0.2:
        return replace(seen, image=np.minimum(seen.image, np.quantile(seen.image, 0.998)))
    return seen


def random_camera(photons: float, random: Random, scanner: bool = False) -> Camera:
    """A scanner's detector has next to no read noise or offset."""
    gain = between(random, 1, 12) if scanner else between(random, 0.5, 4)
    read = gain * (random.uniform(0, 0.4) if scanner else between(random, 0.8, 6))
    offset = np.round(random.choice([0, 4 * read]) if scanner else max(100, 5 * read))
    return Camera(photons, gain, read, offset, 2.0**40, random.random() < (0.5 if scanner else 0.1))


def _fluorescence(drawn: Draw, random: Random) -> Draw:
    shape, flat = drawn.image.shape, drawn.image.ndim == 2
    modality = str(random.choice(MODALITIES, p=(0.55, 0.35, 0.1)))
    lens, widefield = Lens.random(random, modality), modality == "widefield"
    # Pixels in one λ / NA. A plane's are often coarse, for the sake of a wide field.
    across = between(random, 2 if widefield else 1.7, 12) if flat else between(random, 2.5, 9)
    voxel = (lens.axial / random.uniform(1.3, 5), *[lens.lateral / across] * 2)[-len(shape) :]
    size = (*[2 * min(shape[0], 14) + 1], *[2 * int(max(3 * across, 12 if flat else 20)) + 1] * 2)
    size = size[-len(shape) :]
    psf = lens.psf(size, voxel) if drawn.blurred else np.ones((1,) * len(shape))
    if flat and widefield and drawn.blurred:
        psf = _with_glare(psf, across, np.random.default_rng(int(1e9 * across)))
    wider, tissue = np.add(shape, psf.shape) - 1, Tissue.random(random, COARSE[flat])
    if flat and (own := np.random.default_rng(tissue.seed)).random() < WHOLE_CELLS:
        tissue = tissue.of_whole_cells(tuple(wider), voxel[-1], own)
    if flat and random.random() < POOLED:
        pool = random.uniform(0.15, 0.65), between(random, 0.25, 1) * across
        tissue = replace(tissue, pool=pool)
    truth, light = blur(tissue.drawn(wider, voxel, random), psf)
    if flat and (own := random.spawn(1)[0]).random() < 0.06:  # beads or vesicles, on a clean slide
        count = round(between(own, 0.5, 4) * np.prod(wider) / 1000)
        fluxes = own.lognormal(0, own.uniform(0.2, 0.7), count)
        spots = deposit(wider.tolist(), own.uniform(0, wider, (count, 2)), fluxes)
        spots = ndimage.gaussian_filter(spots, own.uniform(0.5, 1.1)) + between(own, 3e-4, 0.01)
        truth, light = blur(spots, psf)
        return replace(drawn, image=light, truth=truth, psf=psf, modality=modality)
    defocused = 0.0
    if flat and widefield and drawn.blurred and random.random() < 0.6:
        # The same specimen goes on above and below the plane in focus.
        defocused, depths = random.uniform(0.3, 0.85), random.uniform((0.5, 1), (1, 2.5))
        for depth in depths * random.choice([-1, 1], 2):
            layer = tissue.drawn(wider, voxel, random) * defocused / (1 - defocused) / 2
            truth, light = np.add(
                (truth, light), blur(layer, lens.psf(size, voxel, depth * lens.axial))
            )
    if (further := random.random()) < 0.45 and widefield and drawn.blurred:
        # Light from far out of focus is a glow that follows the cells, and which nothing can sharpen.
        glow = ndimage.gaussian_filter(light, random.uniform(2, 5) * across, axes=(-2, -1))
        glow = glow if flat else glow.mean(axis=0)
        glow *= np.exp(0.7 * mottle(glow.shape, 0.15 * np.array(glow.shape), random))
        seen = glow = glow * 0.3 * 20 ** (further / 0.45)
        if not flat:  # a stack's is dye that fills its depth, and is seen through the lens
            seen = blur(np.pad(glow, psf.shape[-1] // 2, "reflect"), psf.sum(axis=0))[1]
        truth, light = truth + glow, light + seen
    return replace(drawn, image=light, truth=truth, psf=psf, modality=modality, defocused=defocused)


def _with_glare(psf: np.ndarray, across: float, random: Random) -> np.ndarray:
    """A real objective's spot has heavier wings than the scalar theory gives, and no pinhole stops them."""
    glare = ndimage.gaussian_filter(psf, between(random, 0.25, 1.1) * across, mode="constant")
    return psf + random.uniform(0.1, 0.45) * (glare / glare.sum() - psf)


def _sky(drawn: Draw, random: Random) -> Draw:
    shape, deep = drawn.image.shape, drawn.kind == "deep-sky"
    width = between(random, 1.5, 6) if deep else random.uniform(2.5, 7)
    psf = moffat(width, between(random, 2, 6))
    if not drawn.blurred and not deep:  # stars are always seen through something
        psf = np.ones((1, 1))
    wider = tuple(np.add(shape, psf.shape) - 1)
    if deep:
        stars = round(between(random, 0.3, 8) * np.prod(wider) / 1000)
        kind, seed = str(random.choice(SKIES)), int(random.integers(2**31))
        points, light = (
            sky(k, wider, seed, stars=n, glow=0) for k, n in (("stars", stars), (kind, 0))
        )
        # Faint stars far outnumber bright ones.
        points *= np.exp(random.uniform(0, 1) * mottle(wider, 2, random))
        if (own := random.spawn(1)[0]).random() < 0.15:  # a cluster, whose middle is one glow
            count, core = int(between(own, 300, 20_000)), own.uniform(0.04, 0.15) * wider[0]
            places = own.normal(0, core, (count, 2)) / np.sqrt(own.gamma(1, 1, (count, 1)))
            fluxes = np.minimum(0.5 / own.random(count), 100)
            points += deposit(wider, places + own.uniform(0.3, 0.7, 2) * wider, fluxes)
        if (rich := random.spawn(1)[0]).random() < 0.3:  # towards the Milky Way, stars have no end
            count = round(between(rich, 3, 60) * np.prod(wider) / 1000)
            fluxes = np.minimum(
                rich.random(count) ** -rich.uniform(0.7, 1.5), between(rich, 100, 1e4)
            )
            points = deposit(wider, rich.uniform(0, wider, (count, 2)), 200 * fluxes / fluxes.max())
        scene = points + between(random, 0.05, 3) * light + between(random, 0.02, 1)
        if random.random() < 0.3:  # clouds that fill the frame
            clouds = np.exp(0.4 * sum(mottle(wider, s, random) * s / 20 for s in (3, 8, 20)))
            scene += between(random, 0.003, 0.15) * points.max() * psf.max() * clouds
    else:
        scene = planet(wider, random) + between(random, 0.001, 0.03)
    truth, light = blur(scene, psf)
    return replace(drawn, image=light, truth=truth, psf=psf, blurred=psf.size > 1)


def _photo(drawn: Draw, random: Random) -> Draw:
    blurs = [
        lambda: Levy(((random.uniform(0.8, 2.2), random.choice([1, 1, 0.75, 0.6])),)).kernel(),
        lambda: moffat(random.uniform(2.5, 5.5)),
        lambda: shapes.disk(random.uniform(2, 6.5)),
        lambda: shapes.streak(random.uniform(6, 17), random.uniform(0, np.pi)),
        lambda: shake(random.uniform(7, 24), random),
    ]
    psf = blurs[random.integers(len(blurs))]() if drawn.blurred else np.ones((1, 1))
    psf = psf[(slice(max(len(psf) // 2 - 24, 0), len(psf) // 2 + 25),) * 2]
    psf = psf / psf.sum()
    scene = picture(max(drawn.image.shape) + len(psf) - 1, random)
    if random.random() < 0.35:  # in proportion to the light, as a raw file is
        scene = 255 * (scene / 255) ** random.uniform(1.3, 2.4)
    if (lone := random.spawn(1)[0]).random() < 0.12:  # a print or an object, on a black ground
        rims = (len(psf) // 2 + lone.uniform(0.03, 0.25, (2, 2)) * min(drawn.image.shape)).astype(
            int
        )
        scene = np.pad(scene[tuple(slice(a, len(scene) - b) for a, b in rims)], rims)
    truth, light = blur(scene, psf)
    frame = tuple(slice(0, n) for n in drawn.image.shape)
    return replace(drawn, image=light[frame], truth=truth[frame], psf=psf)


def _photographed(lit: Draw, random: Random, seed: int) -> Draw:
    light, noise = lit.image, np.random.default_rng(seed).normal(size=lit.image.shape)
    noise *= light.std() * between(random, 0.003, 0.12)
    if random.random() < 0.3:  # the camera's own filter
        noise = ndimage.gaussian_filter(noise, random.uniform(0, 0.8))
    if random.random() < 0.45:  # photons, perhaps through a tone curve
        noise *= (np.maximum(light, 5) / light.mean()) ** min(random.uniform(-0.3, 0.9), 0.5)
    image = light + noise * (random.random() < 0.85)
    return replace(lit, image=np.clip(np.round(image), 0, 255) if random.random() < 0.5 else image)
