"""The work between the convolutions of `counts`, compiled into single passes.

Arrays are flat, and a neighbour along an axis lies one stride away. So the last pixel of a row
meets the first of the next, which does no harm: both lie beyond the frame.
"""

import numpy as np

from unsmear.numerics.compiled import compiled

# Pixels at a time, so that the sums stay in the first-level cache.
RUN = 1024
# Marks a pixel that is not compared. Compiled loops cannot test for NaN.
UNSEEN = np.float32(-1e30)


@compiled
def compare(model: np.ndarray, data: np.ndarray, pedestal: np.float32, ceiling: np.float32) -> None:
    """Replace `model` by the deviance's slope. A pixel at the `ceiling` asks for at least that."""
    zero = np.float32(0)
    for i in range(model.size):
        slope = (model[i] - data[i]) / (max(model[i], zero) + pedestal)
        slope = min(slope, zero) if data[i] >= ceiling else slope
        model[i] = zero if data[i] == UNSEEN else slope


@compiled
def compare_each(model: np.ndarray, data: np.ndarray, pedestal: np.ndarray) -> None:
    """`compare`, with a pedestal for each pixel. A minus sign on it marks a clipped pixel."""
    zero = np.float32(0)
    for i in range(model.size):
        slope = (model[i] - data[i]) / (max(model[i], zero) + abs(pedestal[i]))
        slope = min(slope, zero) if pedestal[i] < zero else slope
        model[i] = zero if data[i] == UNSEEN else slope


@compiled
def stiffness(
    root: np.ndarray,
    strides: np.ndarray,
    shares: np.ndarray,
    weight: np.float32,
    knee: np.float32,
    span: tuple[int, int],
    out: np.ndarray,
) -> None:
    """``weight / √(|Hessian|² + knee²)``: the quadratic penalty that touches ours from above."""
    total, two = np.empty(RUN, np.float32), np.float32(2)
    for at in range(span[0], span[1], RUN):
        n = min(RUN, span[1] - at)
        total[:] = knee * knee
        here = root[at:]
        for a in range(strides.size):
            before, after = root[at - strides[a] :], root[at + strides[a] :]
            share = shares[a] * shares[a]
            for i in range(n):
                bend = before[i] - two * here[i] + after[i]
                total[i] += share * bend * bend
            for b in range(a):
                beside, corner = root[at + strides[b] :], root[at + strides[a] + strides[b] :]
                share = two * shares[a] * shares[b]
                for i in range(n):
                    twist = here[i] - after[i] - beside[i] + corner[i]
                    total[i] += share * twist * twist
        result = out[at:]
        for i in range(n):
            result[i] = weight / np.sqrt(total[i])


@compiled
def descend(
    root: np.ndarray,
    stiff: np.ndarray,
    strides: np.ndarray,
    shares: np.ndarray,
    start: int,
    coverage: np.ndarray,
    pull: np.ndarray,
) -> None:
    """Replace `pull`, the deviance's slope, by the root after one step down the whole cost.

    `pull` and `coverage` begin at `start` of the others. Each pixel's step is the inverse of
    a bound on its own curvature, so nothing is searched for.
    """
    slope, curve = np.empty(RUN, np.float32), np.empty(RUN, np.float32)
    zero, two, four = np.float32(0), np.float32(2), np.float32(4)
    for done in range(0, pull.size, RUN):
        at, n = start + done, min(RUN, pull.size - done)
        u, w, result, seen = root[at:], stiff[at:], pull[done:], coverage[done:]
        for i in range(n):
            slope[i] = two * u[i] * result[i]
            # Where the data ask for much more light, the step is Richardson and Lucy's at most.
            curve[i] = four * seen[i] + two * abs(result[i])
        for a in range(strides.size):
            s, share = strides[a], shares[a] * shares[a]
            u0, u1, u3, u4 = root[at - 2 * s :], root[at - s :], root[at + s :], root[at + 2 * s :]
            w1, w3 = stiff[at - s :], stiff[at + s :]
            for i in range(n):
                slope[i] += share * (
                    w1[i] * (u0[i] - two * u1[i] + u[i])
                    - two * w[i] * (u1[i] - two * u[i] + u3[i])
                    + w3[i] * (u[i] - two * u3[i] + u4[i])
                )
                curve[i] += share * four * (w1[i] + two * w[i] + w3[i])
            for b in range(a):
                t, share = strides[b], two * shares[a] * shares[b]
                v0, v1, v2 = root[at - t - s :], root[at - t :], root[at - t + s :]
                v3, v4, v5 = root[at + t - s :], root[at + t :], root[at + t + s :]
                w0, w2 = stiff[at - t - s :], stiff[at - t :]
                for i in range(n):
                    slope[i] += share * (
                        w[i] * (u[i] - u3[i] - v4[i] + v5[i])
                        - w1[i] * (u1[i] - u[i] - v3[i] + v4[i])
                        - w2[i] * (v1[i] - v2[i] - u[i] + u3[i])
                        + w0[i] * (v0[i] - v1[i] - u1[i] + u[i])
                    )
                    curve[i] += share * four * (w[i] + w1[i] + w2[i] + w0[i])
        for i in range(n):
            result[i] = max(u[i] - slope[i] / curve[i], zero)


@compiled
def advance(new: np.ndarray, old: np.ndarray, guess: np.ndarray, momentum: np.float32) -> None:
    """Move the `new` root to `old`, set the next guess, and leave its square in `new`."""
    cut = np.float32(0.3)
    for i in range(new.size):
        ahead = max(new[i] + momentum * (new[i] - old[i]), cut * new[i])
        old[i], guess[i], new[i] = new[i], ahead, ahead * ahead
