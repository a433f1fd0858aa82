"""How much a widefield stack's dye faded while it was recorded.

Every plane of such a stack holds the light of the whole specimen, since defocus only moves light about.
So if the planes' totals fall steadily, and by more than light crossing the frame's edge explains, the
dye has bleached. Under a microscope that makes sections, the same fall may be the specimen's own.
"""

import numpy as np

from unsmear.measure.flicker import LEAST_PLANES

# Of the log of the light, from the first plane to the last. Less does no harm, and more is taken for the
# specimen's own.
LEAST_FALL, MOST_FALL = 0.03, 0.5
# The fall must be this many times what chance gives, and the totals this near to a steady one.
SURE, STEADY = 3.0, 0.05
# Haze ties together the places within about this many pixels.
RELATED = 32


def bleaching(light: np.ndarray, pixels: int) -> np.ndarray | None:
    """Each plane's light over the first one's, if it faded; or None.

    `light` has a row for each plane, and a column for each of many places, which cover these `pixels`.
    """
    if len(light) < LEAST_PLANES or not (np.isfinite(light).all() and light.mean(1).min() > 0):
        return None
    depth, totals = np.linspace(0, 1, len(light)), light.mean(axis=1)
    slope, first = np.polyfit(depth, np.log(totals), 1)
    # What each place gains or loses beyond its share of the fall has come from, or gone to, its neighbours.
    # Within the frame that cancels, so the total's error grows only as the root of the frame's edge.
    moved = np.polyfit(depth, light / totals[:, None], 1)[0].std()
    chance = moved / np.clip(pixels / RELATED**2, 1, light.shape[1]) ** 0.75
    unsteady = np.std(np.log(totals) - first - slope * depth)
    if max(LEAST_FALL, SURE * chance, unsteady / STEADY) < -slope < MOST_FALL:
        return np.exp(slope * depth)
    return None
