"""The iteration of `tv`, by alternating directions in Douglas and Rachford's form.

The blur, the gradient and the floor each get a variable of their own, so that every step is either
a division in the frequency domain or a rule for single pixels. Pixels that are missing, saturated
or outside the frame only change the rule (Almeida and Figueiredo 2013).
"""

from collections.abc import Iterator

import numpy as np

from unsmear.numerics.compiled import volume
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.gradients import gradient, laplacian
from unsmear.numerics.parallel import Region, in_parts
from unsmear.restorers.tv import loops
from unsmear.restorers.tv.loops import DATA_COUPLING, RELAXATION, Likelihood

# A share of the equivalent quadratic penalty is kept, which spares smooth shading from turning into
# terraces. Set on photographs at 20 to 40 dB BSNR; a factor of 1.5 costs under 0.2 dB.
QUADRATIC_SHARE = 0.05
# These set only the speed of convergence.
GRADIENT_COUPLING, FLOOR_SHARE = 2.0, 0.1


def steps(
    term: DataTerm, likelihood: Likelihood, weight: float, quadratic: float
) -> Iterator[np.ndarray]:
    """Yield each estimate on the term's grid. It keeps to the floor of 0 only in the limit."""
    transform, transfer = term.frame.transform, term.blur.transfer
    coupling = GRADIENT_COUPLING * quadratic
    divisor = (
        DATA_COUPLING * np.abs(transfer) ** 2
        + (coupling + QUADRATIC_SHARE * quadratic) * laplacian(transform)
        + FLOOR_SHARE * coupling
    )
    from_data = (DATA_COUPLING * transfer.conj() / divisor).astype(np.complex64)
    from_rest = (coupling / divisor).astype(np.float32)
    del divisor
    sharp, blurred = term.data.copy(), term.blur(term.data)
    # Each variable's memory, such that its first state is the data's own.
    of_blur, of_floor, of_slopes = (
        (1 - RELAXATION) * start for start in (blurred, sharp, gradient(sharp))
    )
    of_slopes = of_slopes.reshape(-1, *volume(sharp).shape)
    slopes, links = np.empty_like(of_slopes), term.links.reshape(of_slopes.shape)
    threshold, share = np.float32(weight / coupling), np.float32(FLOOR_SHARE)

    def follow_rules(at: Region) -> None:
        predicted, memory, data, seen = (
            volume(array)[at].ravel() for array in (blurred, of_blur, term.data, term.seen)
        )
        loops.towards_data(predicted, memory, data, seen, likelihood)
        spare = np.empty(sharp.shape[-1], np.float32)
        loops.shrink(volume(sharp), _rows(at), of_slopes, links, threshold, slopes, spare)

    def gather(at: Region) -> None:
        loops.floor_and_divergence(volume(sharp), _rows(at), volume(of_floor), slopes, share)

    while True:
        in_parts(follow_rules, volume(sharp).shape)
        in_parts(gather, volume(sharp).shape)
        spectrum, rest = transform.forward(blurred), transform.forward(sharp)
        spectrum *= from_data
        rest *= from_rest
        spectrum += rest
        sharp = transform.inverse(spectrum)
        yield sharp
        spectrum *= transfer
        blurred = transform.inverse(spectrum)


def _rows(at: Region) -> tuple[int, ...]:
    return at[0].start, at[0].stop, at[1].start, at[1].stop
