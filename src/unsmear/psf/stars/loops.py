"""The compiled loops over stars. A star is a row with the columns below.

Its light is the flux times the PSF, and three small second derivatives of it, which stand for a
change in its covariance. They hold no flux.
"""

import math

import numpy as np

from unsmear.numerics.compiled import compiled

# Where it is, its flux, and its added variance: stretched along Y, along the diagonal, and all round.
Y, X, FLUX, ALONG, ACROSS, SIZE = range(6)
# Given: the PSF's FWHM there, the expected added variance over the PSF's, and the ground's curvature.
WIDTH, SLACK, ROUGH = range(6, 9)
# Found: the added variance with no prior, and its error; the flux's; the residual over the star.
FREE_SIZE, SIZE_ERROR, FLUX_ERROR, MISFIT = range(9, 13)
COLUMNS = 13
# Six for the ground, two for the place, the flux, and three for the shape.
TERMS = 12
# The shape of a narrower star depends on where it falls in its pixel, and is judged as if this wide.
SMALLEST = 1.8


@compiled
def stamp(
    canvas: np.ndarray, tables: np.ndarray, mixes: np.ndarray, stars: np.ndarray, sums: np.ndarray
) -> None:
    """Add each star to `canvas`; or, if there are `sums`, put its inner product with it there."""
    steps, side = tables.shape[1] - 1, tables.shape[3]
    light, reach = np.empty((side, side), np.float32), side // 2
    flat, row = light.reshape(-1), np.empty(side, np.float32)
    for n in range(len(stars)):
        star = stars[n]
        top, left = math.floor(star[Y] + 0.5), math.floor(star[X] + 0.5)
        down, across = (star[Y] - top + 0.5) * steps, (star[X] - left + 0.5) * steps
        i, j = min(int(down), steps - 1), min(int(across), steps - 1)
        flat[:] = 0
        for k in range(len(tables)):
            for corner in range(4):
                a, b = i + corner // 2, j + corner % 2
                share = np.float32(
                    star[FLUX] * mixes[n, k] * (1 - abs(down - a)) * (1 - abs(across - b))
                )
                table = tables[k, a, b].reshape(-1)
                for p in range(flat.size):
                    flat[p] += share * table[p]
        yy, xx = (
            np.float32((star[SIZE] + star[ALONG]) / 2),
            np.float32((star[SIZE] - star[ALONG]) / 2),
        )
        xy, total = np.float32(star[ACROSS] / 4), 0.0
        for r in range(max(reach - top, 0), min(side, canvas.shape[0] + reach - top)):
            above, here, below = light[max(r - 1, 0)], light[r], light[min(r + 1, side - 1)]
            row[0], row[side - 1] = here[0], here[side - 1]
            for c in range(1, side - 1):
                row[c] = (
                    here[c]
                    + yy * (above[c] + below[c] - here[c] - here[c])
                    + xx * (here[c - 1] + here[c + 1] - here[c] - here[c])
                    + xy * (above[c - 1] - above[c + 1] - below[c - 1] + below[c + 1])
                )
            line = canvas[top - reach + r]
            for c in range(max(reach - left, 0), min(side, canvas.shape[1] + reach - left)):
                if sums.size:
                    total += row[c] * line[left - reach + c]
                else:
                    line[left - reach + c] += row[c]
        if sums.size:
            sums[n] = total


@compiled
def sweep(
    data: np.ndarray,
    model: np.ndarray,
    variance: np.ndarray,
    noise: tuple[float, float],
    tables: np.ndarray,
    mixes: np.ndarray,
    stars: np.ndarray,
) -> None:
    """Fit each star in turn to the `data` less the others, and keep the cores in `model` up to date.

    A star adds to the `variance` the first of `noise` times its light, and the square of the second
    times it. A pixel with no positive variance is not compared.
    """
    steps, reach = tables.shape[1] - 1, tables.shape[3] // 2
    planes, own = (
        np.empty((3, 2 * reach + 1, 2 * reach + 1)),
        np.empty((2 * reach + 1, 2 * reach + 1)),
    )
    normal, terms = np.empty((TERMS + 1, TERMS + 1)), np.empty(TERMS + 1)
    for n in range(len(stars)):
        star = stars[n]
        half, spread = (
            min(int(1.8 * star[WIDTH] + 1.7), reach - 2),
            (max(star[WIDTH], SMALLEST) / 2.355) ** 2,
        )
        top, left, side = math.floor(star[Y] + 0.5), math.floor(star[X] + 0.5), 2 * half + 3
        for turn in range(3):
            y, x = math.floor(star[Y] + 0.5), math.floor(star[X] + 0.5)
            down, across = (star[Y] - y + 0.5) * steps, (star[X] - x + 0.5) * steps
            i, j = min(int(down), steps - 1), min(int(across), steps - 1)
            first, start = reach - half - 1 + top - y, reach - half - 1 + left - x
            planes[:, :side, :side] = 0
            for k in range(len(tables)):
                for corner in range(4):
                    a, b = corner // 2, corner % 2
                    near, by = 1 - abs(down - i - a), mixes[n, k] * (1 - abs(across - j - b))
                    rise, run = steps * (2 * a - 1) * by, steps * (2 * b - 1) * near * mixes[n, k]
                    for r in range(side):
                        for c in range(side):
                            value = tables[k, i + a, j + b, first + r, start + c]
                            planes[0, r, c] += near * by * value
                            planes[1, r, c] += rise * value
                            planes[2, r, c] += run * value
            p, excess, power = planes[0], 0.0, 1e-30
            normal[:] = 0
            for r in range(max(half + 1 - top, 1), min(side - 1, data.shape[0] + half + 1 - top)):
                for c in range(
                    max(half + 1 - left, 1), min(side - 1, data.shape[1] + half + 1 - left)
                ):
                    at = top - half - 1 + r, left - half - 1 + c
                    yy = (p[r - 1, c] + p[r + 1, c]) / 2 - p[r, c]
                    xx = (p[r, c - 1] + p[r, c + 1]) / 2 - p[r, c]
                    xy = (p[r - 1, c - 1] - p[r - 1, c + 1] - p[r + 1, c - 1] + p[r + 1, c + 1]) / 4
                    shape = star[ALONG] * (yy - xx) + star[ACROSS] * xy + star[SIZE] * (yy + xx)
                    light = star[FLUX] * (p[r, c] + shape)
                    if turn:
                        model[at] += light - own[r, c]
                    own[r, c] = light
                    u, v = (r - half - 1) / (half + 0.5), (c - half - 1) / (half + 0.5)
                    if variance[at] <= 0 or u * u + v * v > 1:
                        continue
                    lit = max(model[at], 0)
                    if turn == 2:
                        ground = terms[0] + u * (terms[1] + terms[3] * u + terms[5] * v)
                        ground += v * (terms[2] + terms[4] * v)
                        excess += (data[at] - model[at] - ground) ** 2 - 1.5 * (
                            variance[at] + noise[0] * lit
                        )
                        power += light**2
                        continue
                    # A wrong width moves light to where the PSF bends.
                    wrong = lit + star[FLUX] * abs(yy + xx)
                    weight = 1 / (variance[at] + noise[0] * lit + (noise[1] * wrong) ** 2)
                    terms[0], terms[1], terms[2], terms[3], terms[4], terms[5] = (
                        1,
                        u,
                        v,
                        u * u,
                        v * v,
                        u * v,
                    )
                    terms[6], terms[7], terms[8], terms[9] = (
                        planes[1, r, c],
                        planes[2, r, c],
                        yy - xx,
                        xy,
                    )
                    terms[10], terms[11], terms[12] = p[r, c], yy + xx, data[at] - model[at] + light
                    for a in range(TERMS + 1):
                        for b in range(a + 1):
                            normal[a, b] += weight * terms[a] * terms[b]
            if turn == 2:
                star[MISFIT] = math.sqrt(max(excess, 0) / power)
                break
            flux = max(star[FLUX], 1e-3)
            prior = 1 / (star[SLACK] * spread * flux) ** 2
            for a in range(TERMS):
                normal[a, a] += 1 / star[ROUGH] ** 2 if 3 <= a < 6 else 1e-12
                normal[a, a] += prior if a in (8, 9, 11) else 1 / flux**2 if a in (6, 7) else 0
            # Cholesky's factors. The last row is the data's.
            for a in range(TERMS + 1):
                for b in range(a + 1):
                    value = normal[a, b]
                    for k in range(b):
                        value -= normal[a, k] * normal[b, k]
                    normal[a, b] = math.sqrt(max(value, 1e-18)) if a == b else value / normal[b, b]
            for a in range(TERMS - 1, -1, -1):
                value = normal[TERMS, a]
                for k in range(a + 1, TERMS):
                    value -= normal[k, a] * terms[k]
                terms[a] = value / normal[a, a]
            star[FLUX] = flux = max(terms[10], 0.1 * flux)
            most = min(0.3 * star[WIDTH], 0.49)
            star[Y] += min(max(terms[6] / flux, -most), most)
            star[X] += min(max(terms[7] / flux, -most), most)
            star[ALONG] = min(max(terms[8] / flux, -spread), spread)
            star[ACROSS] = min(max(terms[9] / flux, -spread), spread)
            star[SIZE] = min(max(terms[11] / flux, -0.5 * spread), 1.5 * spread)
            told = max(normal[11, 11] ** 2 - prior, 1e-6 * prior)
            star[FREE_SIZE] = terms[11] * normal[11, 11] ** 2 / told / flux / spread
            star[SIZE_ERROR] = 1 / math.sqrt(told) / flux / spread
            star[FLUX_ERROR] = (
                math.sqrt(1 + (normal[11, 10] / normal[11, 11]) ** 2) / normal[10, 10]
            )


@compiled
def draw(canvas: np.ndarray, stars: np.ndarray, sigma: float) -> None:
    """Add each star as a round Gaussian, gathered over each pixel."""
    reach = int(4.5 * sigma) + 2
    shares = np.empty((2, 2 * reach + 1))
    for star in stars:
        top, left = math.floor(star[Y] + 0.5) - reach, math.floor(star[X] + 0.5) - reach
        for k in range(2 * reach + 1):
            for axis, start in enumerate((top, left)):
                middle, step = (start + k - star[axis]) / (1.41421356 * sigma), 0.35355339 / sigma
                shares[axis, k] = (math.erf(middle + step) - math.erf(middle - step)) / 2
        for r in range(max(-top, 0), min(2 * reach + 1, canvas.shape[0] - top)):
            for c in range(max(-left, 0), min(2 * reach + 1, canvas.shape[1] - left)):
                canvas[top + r, left + c] += star[FLUX] * shares[0, r] * shares[1, c]
