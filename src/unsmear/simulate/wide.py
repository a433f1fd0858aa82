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
from unsmear.simulate.drawing import deposit, mottle
from unsmear.simulate.faults import FAULTS, spoil
from unsmear.simulate.lenses import MODALITIES, Lens
from unsmear.simulate.photographs import picture, shake
from unsmear.simulate.planets import planet
from unsmear.simulate.skies import SKIES, moffat, sky
from unsmear.simulate.specimens import SPECIMENS, specimen

Random = np.random.Generator
# The shares of the draws that are not blurred at all, and that have one of the `FAULTS`.
UNBLURRED, FAULTY = 0.08, 0.5
# And of the fluorescence planes that are all but empty, as a colour camera's unused channels are.
FAINT = 0.08
# Specimens are soft by nature in two ways: their structures are coarse, in so many stacks and planes, or
# some of their dye lies in pools around them.
COARSE, POOLED = (0.3, 0.1), 0.25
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
        seen = random_camera(_between(own, 0.7, 20), own).count(
            lit.truth, lit.image, lit.psf, noise
        )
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
        photons = _between(random, 5, 300 if scanner and random.random() < 0.7 else 3000)
    else:
        photons = _between(random, 100, 60_000)
    photons *= random.choice([1, 30, 3000], p=(0.87, 0.1, 0.03))  # an average, or a simulation
    seen = random_camera(photons, random, scanner).count(lit.truth, lit.image, lit.psf, noise)
    if lit.kind == "deep-sky" and random.random() < 0.2:
        return replace(seen, image=np.minimum(seen.image, np.quantile(seen.image, 0.998)))
    return seen


def random_camera(photons: float, random: Random, scanner: bool = False) -> Camera:
    """A scanner's detector has next to no read noise or offset."""
    gain = _between(random, 1, 12) if scanner else _between(random, 0.5, 4)
    read = gain * (random.uniform(0, 0.4) if scanner else _between(random, 0.8, 6))
    offset = np.round(random.choice([0, 4 * read]) if scanner else max(100, 5 * read))
    return Camera(photons, gain, read, offset, 2.0**40, random.random() < (0.5 if scanner else 0.1))


def _fluorescence(drawn: Draw, random: Random) -> Draw:
    shape, flat = drawn.image.shape, drawn.image.ndim == 2
    modality = str(random.choice(MODALITIES, p=(0.55, 0.35, 0.1)))
    lens, widefield = Lens.random(random, modality), modality == "widefield"
    # Pixels in one λ / NA. A plane's are often coarse, for the sake of a wide field.
    across = _between(random, 2 if widefield else 1.7, 12) if flat else _between(random, 2.5, 9)
    voxel = (lens.axial / random.uniform(1.3, 5), *[lens.lateral / across] * 2)[-len(shape) :]
    size = (*[2 * min(shape[0], 14) + 1], *[2 * int(max(3 * across, 12 if flat else 20)) + 1] * 2)
    size = size[-len(shape) :]
    psf = lens.psf(size, voxel) if drawn.blurred else np.ones((1,) * len(shape))
    if flat and widefield and drawn.blurred:
        psf = _with_glare(psf, across, np.random.default_rng(int(1e9 * across)))
    wider, tissue = np.add(shape, psf.shape) - 1, _Tissue.random(random, COARSE[flat])
    if flat and random.random() < POOLED:
        pool = random.uniform(0.15, 0.65), _between(random, 0.25, 1) * across
        tissue = replace(tissue, pool=pool)
    truth, light = blur(tissue.drawn(wider, voxel, random), psf)
    if flat and (own := random.spawn(1)[0]).random() < 0.06:  # beads or vesicles, on a clean slide
        count = round(_between(own, 0.5, 4) * np.prod(wider) / 1000)
        fluxes = own.lognormal(0, own.uniform(0.2, 0.7), count)
        spots = deposit(wider.tolist(), own.uniform(0, wider, (count, 2)), fluxes)
        spots = ndimage.gaussian_filter(spots, own.uniform(0.5, 1.1)) + _between(own, 3e-4, 0.01)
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
    glare = ndimage.gaussian_filter(psf, _between(random, 0.25, 1.1) * across, mode="constant")
    return psf + random.uniform(0.1, 0.45) * (glare / glare.sum() - psf)


@dataclass(frozen=True)
class _Tissue:
    """One or two structures, each as (kind, grain in µm, crowding, light), perhaps within cells.

    `cells` is the seed of their outlines, which have about this `extent` and `steepness`, and leave
    more of the frame dark the lower their `cover` is. `pool` is the share of the dye that has spread
    from the structures, and how far, in pixels.
    """

    structures: list[tuple[str, float, float, float]]
    texture: float
    cells: int | None
    extent: float
    steepness: float
    cover: float
    pool: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def random(cls, random: Random, coarse: float) -> "_Tissue":
        soft = random.random() < coarse
        structures = [
            (
                str(random.choice(SPECIMENS)),
                _between(random, 0.06, 0.25) if soft else random.uniform(0.02, 0.06),
                _between(random, 0.5, 12),
                random.uniform(0.3, 1),
            )
            for _ in range(random.choice([1, 1, 2]))
        ]
        cells = int(random.integers(2**31)) if random.random() < 0.55 else None
        texture = _between(random, 0.05, 4) * (random.random() < 0.75)
        outline = _between(random, 0.06, 0.25), _between(random, 0.5, 8), random.uniform(-0.9, 0.6)
        return cls(structures, texture, cells, *outline)

    def drawn(self, shape: np.ndarray, voxel: Sequence[float], random: Random) -> np.ndarray:
        size, dye = tuple(shape.tolist()), np.zeros(shape)
        for kind, grain, crowding, light in self.structures:
            crowding **= 0.3 if kind in ("nuclei", "membranes") else 1
            options = {"grain": grain, "crowding": crowding, "cytoplasm": 0.0}
            dye += light * specimen(
                kind, size, int(random.integers(2**31)), pixel_size=voxel, **options
            )
        if share := self.pool[0]:
            dye = ndimage.gaussian_filter(dye, self.pool[1] / 5)
            dye += share * (ndimage.gaussian_filter(dye, self.pool[1]) - dye)
        glow = sum(0.22 * mottle(size, s / np.array(voxel), random) for s in (0.15, 0.4, 1.2))
        dye += self.texture * dye.mean() * np.exp(glow)
        if self.cells is None:  # even a crowded field is not equally crowded everywhere
            return dye * np.exp(0.3 * mottle(size, self.extent * np.array(size), random))
        outline = mottle(size, self.extent * np.array(size), np.random.default_rng(self.cells))
        outline = (outline - outline.mean()) / outline.std()
        return dye * (0.02 + np.clip(0.5 + self.steepness * (outline + self.cover), 0, 1.5))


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
        if (own := random.spawn(1)[0]).random() < 0.15:  # a cluster, whose middle is one glow
            count, core = int(_between(own, 300, 20_000)), own.uniform(0.04, 0.15) * wider[0]
            places = own.normal(0, core, (count, 2)) / np.sqrt(own.gamma(1, 1, (count, 1)))
            fluxes = np.minimum(0.5 / own.random(count), 100)
            points += deposit(wider, places + own.uniform(0.3, 0.7, 2) * wider, fluxes)
        scene = points + _between(random, 0.05, 3) * light + _between(random, 0.02, 1)
        if random.random() < 0.3:  # clouds that fill the frame
            clouds = np.exp(0.4 * sum(mottle(wider, s, random) * s / 20 for s in (3, 8, 20)))
            scene += _between(random, 0.003, 0.15) * points.max() * psf.max() * clouds
    else:
        scene = planet(wider, random) + _between(random, 0.001, 0.03)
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
    noise *= light.std() * _between(random, 0.003, 0.12)
    if random.random() < 0.3:  # the camera's own filter
        noise = ndimage.gaussian_filter(noise, random.uniform(0, 0.8))
    if random.random() < 0.45:  # photons, perhaps through a tone curve
        noise *= (np.maximum(light, 5) / light.mean()) ** min(random.uniform(-0.3, 0.9), 0.5)
    image = light + noise * (random.random() < 0.85)
    return replace(lit, image=np.clip(np.round(image), 0, 255) if random.random() < 0.5 else image)


def _between(random: Random, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** random.random())
