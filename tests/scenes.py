"""The papers' pictures and blurs, and scores that use none of unsmear's own measurements."""

from functools import cache
from itertools import product

import numpy as np
from PIL import Image
from scipy import fft, ndimage, optimize, stats
from skimage import color, data

from unsmear.simulate import blur, moffat

PAPER_BLURS = [(0.075, 0.5), (0.015, 0.925), (0.001, 1.0), (0.009, 0.75)]


@cache
def _grey(name):
    image = getattr(data, name)()
    if image.ndim == 3:
        return 255 * color.rgb2gray(image[..., :3])
    return image * (255.0 if image.dtype == bool else 1.0)


def picture(name="camera", size=512, shrink=1):
    """The middle of one of scikit-image's pictures, grey, on 0..255, after binning by `shrink`."""
    image = _grey(name)
    rows, columns = (n // shrink for n in image.shape)
    image = (
        image[: rows * shrink, : columns * shrink].reshape(rows, shrink, -1, shrink).mean((1, 3))
    )
    top, left = (max((n - size) // 2, 0) for n in image.shape)
    return image[top : top + size, left : left + size].copy()


def squared_radius(radius, ndim=2):
    return ((np.indices((2 * radius + 1,) * ndim) - radius) ** 2).sum(axis=0)


def unit(psf):
    return psf / psf.sum()


def gaussian(sigma, ndim=2):
    return unit(np.exp(-squared_radius(int(4 * sigma + 0.5), ndim) / (2 * sigma**2)))


def disk(radius):
    return unit(1.0 * (squared_radius(radius) <= radius**2 + 1))


def streak(length, degrees=30):
    psf = np.zeros((length + 2 | 1,) * 2)
    along = np.linspace(-length / 2, length / 2, 20 * length)
    place = [len(psf) // 2 + along * f(np.radians(degrees)) for f in (np.sin, np.cos)]
    np.add.at(psf, tuple(np.round(place).astype(int)), 1)
    return unit(psf)


def add_noise(clean, bsnr, seed=0):
    if bsnr is None:
        return clean
    return clean + np.random.default_rng(seed).normal(
        0, clean.std() / 10 ** (bsnr / 20), clean.shape
    )


def photograph(scene, psf, bsnr=40, seed=0):
    """(truth, blurred) as a camera sees them: light from outside the frame leaks in."""
    truth, blurred = blur(scene, psf)
    return truth, add_noise(blurred, bsnr, seed)


def mirrored(scene, psf, bsnr=40, seed=0):
    """The blurred scene at its full size, with its mirror image outside the frame."""
    padded = np.pad(scene, [(n // 2, n // 2) for n in psf.shape], "symmetric")
    return photograph(padded, psf, bsnr, seed)[1]


def frequency(shape):
    return np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))


def levy_transfer(shape, alpha, beta):
    return np.exp(-alpha * (512 * frequency(shape)) ** (2 * beta))


def levy_psf(shape, alpha, beta):
    return fft.fftshift(fft.irfftn(levy_transfer(shape, alpha, beta), shape))


def levy_blurred(scene, alpha, beta):
    """As in Carasso 2001: blurred by FFT and rounded to 8 bits."""
    spectrum = fft.rfftn(scene) * levy_transfer(scene.shape, alpha, beta)
    return np.round(fft.irfftn(spectrum, scene.shape)).astype(np.uint8)


def periodic(scene, psf, bsnr, seed=0):
    """(blurred, transfer function) for a scene that repeats, as the papers assume."""
    grid = np.zeros(scene.shape)
    grid[: psf.shape[0], : psf.shape[1]] = psf
    transfer = fft.rfftn(np.roll(grid, [-(n // 2) for n in psf.shape], (0, 1)))
    return add_noise(fft.irfftn(fft.rfftn(scene) * transfer, scene.shape), bsnr, seed), transfer


def isnr(truth, blurred, restored):
    return 10 * np.log10(((truth - blurred) ** 2).sum() / ((truth - restored) ** 2).sum())


def psnr(truth, image, peak=255):
    return 10 * np.log10(peak**2 / max(((truth - image) ** 2).mean(), 1e-12))


def tuned_wiener(truth, blurred, transfer):
    """The ISNR of the best periodic Wiener filter, its weight and penalty chosen by the truth."""
    spectrum, f = fft.rfftn(blurred.astype(float)), frequency(truth.shape)

    def loss(log_weight, power):
        inverse = transfer.conj() / (np.abs(transfer) ** 2 + 10**log_weight * (f / 0.1) ** power)
        return -isnr(truth, blurred, fft.irfftn(spectrum * inverse, truth.shape))

    fits = (optimize.minimize_scalar(loss, bounds=(-7, 1), args=(p,), options={"xatol": 0.05})
            for p in (0, 2, 4))  # fmt: skip
    return -min(fit.fun for fit in fits)


def star_width(image, y, x):
    """The FWHM of the round Gaussian that best fits the star near (y, x)."""
    y, x = round(y), round(x)
    patch = image[y - 5 : y + 6, x - 5 : x + 6].astype(float)
    patch = (patch - patch.min()) / np.ptp(patch)
    rows, columns = np.indices(patch.shape)

    def misfit(p):
        bell = np.exp(-((rows - p[1]) ** 2 + (columns - p[2]) ** 2) / (2 * p[3] ** 2))
        return (p[0] * bell + p[4] - patch).ravel()

    return 2.355 * abs(optimize.least_squares(misfit, [1, 5, 5, 1.2, 0]).x[3])


def geometric(ndim=2):
    """Kundur and Hatzinakos' separable PSF, 23 long, that falls by 0.7 at each pixel."""
    line = unit(0.7 ** np.abs(np.arange(-11, 12)))
    return line if ndim == 1 else np.outer(line, line)


def cut_out(name, elliptic=True, background=0.0):
    """(image, support): 128² of a picture on a margin of 32."""
    shrink = max(min(_grey(name).shape) // 128, 1)
    inner = picture(name, 128, shrink)
    rows, columns = (np.indices(inner.shape) - 63.5) / 64
    support = np.pad(rows**2 + (columns / 0.85) ** 2 <= 1 if elliptic else inner > -1, 32)
    return np.where(support, np.pad(inner, 32), background), support


def reduced(name):
    """A whole picture, binned and cut to 256²."""
    return picture(name, 256, max(min(_grey(name).shape) // 256, 1))


def few_levels(name, levels):
    """A picture of 256², histogram-equalised and quantised, with levels spread over 0..255."""
    image = reduced(name)
    rank = (stats.rankdata(image) - 0.5).reshape(image.shape) / image.size
    return np.floor(rank * levels) * 255 / (levels - 1)


def scatter(beta):
    """Vural and Sethares' blur, equation (25)."""
    return unit((beta**2 + squared_radius(2)) ** -1.5)


def shake_pairs(folder):
    """(name, truth, blurred, kernel) for each photograph of Levin et al. 2009."""
    for scene in (1, 2):
        for number in range(1, 9):
            names = (f"im{scene}", f"im{scene}_kernel{number}_img", f"kernel{number}")
            truth, blurred, kernel = (
                np.asarray(Image.open(folder / f"camera-shake/{name}.png").convert("L"), float)
                for name in names
            )
            yield names[1], truth, blurred, kernel if number in (4, 8) else kernel[::-1, ::-1]


def aligned_psnr(truth, image, border=15, reach=10):
    """PSNR inside a border, at the best shift in quarter pixels."""
    inner = np.s_[border:-border, border:-border]
    whole = range(-reach, reach + 1)
    coarse = max(
        product(whole, whole), key=lambda s: psnr(truth[inner], np.roll(image, s, (0, 1))[inner])
    )
    shifts = np.add(list(product(np.arange(-0.75, 1, 0.25), repeat=2)), coarse)
    return max(psnr(truth[inner], ndimage.shift(image, shift, order=1)[inner]) for shift in shifts)


def psf_error(found, true):
    """May et al.'s equation (46)."""
    size = np.maximum(found.shape, true.shape)
    found, true = (
        np.pad(p, [((n - k) // 2,) * 2 for n, k in zip(size, p.shape, strict=True)])
        for p in (found, true)
    )
    return np.linalg.norm(found - true) / np.linalg.norm(true)


# The two blurs of May et al. The paper does not give the Gaussian's width; σ = 2 here.
ROW_GAUSSIAN = unit(np.exp(-(np.arange(-4, 5) ** 2) / 8))[None]
PILL_BOX = np.ones((5, 5)) / 25


def mixed_blurs(seed):
    """One blur of each usual kind, at a size drawn from `seed`."""
    draw = np.random.default_rng(seed).uniform
    levy = levy_psf((129, 129), *[(0.03, 0.5), (0.002, 0.8), (0.005, 0.7)][seed % 3])[
        34:-34, 34:-34
    ]
    return {
        "Gaussian": gaussian(draw(1.3, 2.8)),
        "disk": disk(int(draw(3, 6.9))),
        "streak": streak(int(draw(7, 17)), draw(0, 180)),
        "Moffat": moffat(draw(3, 5.5)),
        "Lévy": unit(levy),
    }


def unsaturated_stars(image):
    """Isolated peaks of middling height, found without unsmear's own star finder."""
    detail = ndimage.gaussian_filter(image, 1) - ndimage.median_filter(image, 11)
    peaks = np.argwhere(detail == ndimage.maximum_filter(detail, 15))
    peaks = peaks[((peaks > 12) & (peaks < np.array(image.shape) - 12)).all(axis=1)]
    return peaks[np.argsort(-detail[tuple(peaks.T)])][60:140]


def star_scores(before, after, positions, fluxes, sky=200.0):
    """Of the bright, isolated stars: (width ratio, largest flux error, largest position error).

    Bright means that the sky's own noise in the aperture is under 0.5% of the flux.
    """
    gaps = np.sort(np.linalg.norm(positions[:, None] - positions, axis=2), axis=1)[:, 1]
    inside = ((positions > 14) & (positions < len(before) - 14)).all(axis=1)
    scores = []
    for (y, x), flux in zip(
        *(a[(gaps > 18) & inside & (fluxes > 8e4)] for a in (positions, fluxes)), strict=True
    ):
        light = after[round(y) - 10 : round(y) + 11, round(x) - 10 : round(x) + 11] - sky
        centre = np.add(ndimage.center_of_mass(light[6:-6, 6:-6]), (round(y) - 4, round(x) - 4))
        width = star_width(after, y, x) / star_width(before, y, x)
        scores.append((width, abs(light.sum() / flux - 1), np.linalg.norm(centre - (y, x))))
    widths, flux_errors, shifts = np.transpose(scores)
    return np.median(widths), flux_errors.max(), shifts.max()
