"""Many small Toeplitz systems at once. SciPy's solver loops over them in Python."""

import numpy as np
from scipy import fft

from unsmear.numerics.parallel import Region, cut, each

# Unknowns in the systems that are solved together, which then fit the cache.
BATCH = 2**13


class ToeplitzSystems:
    """Hermitian positive systems, one for each of the `columns`, which are their first columns."""

    def __init__(self, columns: np.ndarray) -> None:
        self._first = np.empty(columns.shape, np.complex128)
        self._batches = cut(columns.shape, (len(columns), max(BATCH // len(columns), 1)))
        each(lambda at: self._first.__setitem__(at, _inverse_column(columns[at])), self._batches)

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """For a stack of right-hand sides, each shaped like the columns.

        Gohberg and Semencul 1972 give the inverse as ``(A A' - B B') / a``, where A and B are
        triangular Toeplitz matrices made of its first column, whose first entry is a.
        """
        solutions, n = np.empty(targets.shape, np.complex128), len(self._first)

        def spectrum(values: np.ndarray) -> np.ndarray:
            return fft.fft(np.asarray(values, np.complex128), 2 * n, axis=-2)

        def one(at: Region) -> None:
            first = self._first[at]
            second = np.concatenate([np.zeros_like(first[:1]), first[:0:-1].conj()])
            factors = spectrum(np.stack([first, second]))[:, None]
            halfway = fft.ifft(factors.conj() * spectrum(targets[:, *at]), axis=-2)[..., :n, :]
            plus, minus = factors * spectrum(halfway)
            solutions[:, *at] = fft.ifft(plus - minus, axis=-2)[:, :n] / first[0].real

        each(one, self._batches)
        return solutions


def _inverse_column(column: np.ndarray) -> np.ndarray:
    """The first column of the inverse, by Levinson's recursion."""
    first = np.zeros(column.shape, np.complex128)
    first[0] = 1 / column[0]
    for n in range(1, len(column)):
        error = (column[n:0:-1] * first[:n]).sum(axis=0)
        first[: n + 1] -= error * first[n::-1].conj()
        first[: n + 1] *= 1 / (1 - np.abs(error) ** 2)
    return first
