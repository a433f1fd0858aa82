"""Measures of an image, and of a restoration against its truth."""

import numpy as np


def isnr(truth: np.ndarray, blurred: np.ndarray, restored: np.ndarray) -> float:
    """Improvement in signal-to-noise ratio, in dB, over the whole image."""
    truth = np.asarray(truth, np.float64)
    return float(10 * np.log10(((truth - blurred) ** 2).sum() / ((truth - restored) ** 2).sum()))
