"""The rules of `tv` for single pixels, compiled.

Each variable has a *state*, its memory plus its fresh value, relaxed. Its rule gives the value that
it would rather have. The memory is updated, and the fresh value replaced by the state's reflection.
"""

from typing import NamedTuple

import numpy as np

from unsmear.numerics.compiled import compiled

# These set only the speed of convergence.
DATA_COUPLING, RELAXATION = np.float32(0.15), np.float32(1.7)
ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)


class Likelihood(NamedTuple):
    """Data from `ceiling` up are lower bounds.

    With a `photon` above 0, a pixel's variance is that times its value plus `shift`; else it is 1.
    """

    ceiling: np.float32
    photon: np.float32 = ZERO
    shift: np.float32 = ZERO


@compiled
def towards_data(
    fresh: np.ndarray, memory: np.ndarray, data: np.ndarray, seen: np.ndarray, noise: Likelihood
) -> None:
    """Draw a prediction towards the data, as far as their likelihood warrants."""
    ceiling, photon, shift = noise
    pull = ONE / (photon * DATA_COUPLING) if photon > ZERO else ZERO
    for x in range(fresh.size):
        state = memory[x] + RELAXATION * fresh[x]
        if photon > ZERO:
            half, pulled = (state + (shift - pull)) / TWO, pull * max(data[x] + shift, ZERO)
            total = np.sqrt(half * half + pulled) + abs(half)
            # The same root in a form that keeps float32's digits when `half` is negative.
            drawn = (total if half > ZERO else pulled / max(total, np.float32(1e-20))) - shift
        else:
            drawn = (data[x] + DATA_COUPLING * state) / (ONE + DATA_COUPLING)
        drawn = max(drawn, state) if data[x] >= ceiling else drawn
        drawn = drawn if seen[x] > ZERO else state
        memory[x], fresh[x] = state - RELAXATION * drawn, TWO * drawn - state


@compiled
def shrink(
    sharp: np.ndarray,
    rows: tuple[int, ...],
    memory: np.ndarray,
    links: np.ndarray,
    threshold: np.float32,
    reflected: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Shorten the gradient, along the axes where `links` is 1, by `threshold`. `kept` is a spare row."""
    axes, depth, height, width = memory.shape
    for z in range(rows[0], rows[1]):
        for y in range(rows[2], rows[3]):
            here = sharp[z, y]
            for x in range(width):
                kept[x] = ZERO
            for axis in range(axes):
                state, linked = memory[axis, z, y], links[axis, z, y]
                if axis == axes - 1:
                    ahead = here[1:]
                    state[-1] += RELAXATION * (here[0] - here[-1])
                elif axis == axes - 2:
                    ahead = sharp[z, (y + 1) % height]
                else:
                    ahead = sharp[(z + 1) % depth, y]
                for x in range(ahead.size):
                    state[x] += RELAXATION * (ahead[x] - here[x])
                for x in range(width):
                    kept[x] += state[x] * state[x] * linked[x]
            for x in range(width):
                kept[x] = min(threshold / (np.sqrt(kept[x]) + np.float32(1e-12)), ONE)
            for axis in range(axes):
                state, linked, out = memory[axis, z, y], links[axis, z, y], reflected[axis, z, y]
                for x in range(width):
                    shrunk = state[x] * (ONE - kept[x] * linked[x])
                    state[x], out[x] = state[x] - RELAXATION * shrunk, TWO * shrunk - state[x]


@compiled
def floor_and_divergence(
    sharp: np.ndarray,
    rows: tuple[int, ...],
    memory: np.ndarray,
    slopes: np.ndarray,
    share: np.float32,
) -> None:
    """Replace `sharp` by a `share` of the floor's reflection, less the divergence of `slopes`."""
    axes = len(slopes)
    for z in range(rows[0], rows[1]):
        for y in range(rows[2], rows[3]):
            fresh, kept = sharp[z, y], memory[z, y]
            for x in range(fresh.size):
                state = kept[x] + RELAXATION * fresh[x]
                kept[x], fresh[x] = state - RELAXATION * max(state, ZERO), share * abs(state)
            for axis in range(axes):
                own, out = slopes[axis, z, y], fresh
                if axis == axes - 1:
                    fresh[0] += own[-1] - own[0]
                    behind, own, out = own, own[1:], fresh[1:]
                else:
                    behind = slopes[axis, z, y - 1] if axis == axes - 2 else slopes[axis, z - 1, y]
                for x in range(out.size):
                    out[x] += behind[x] - own[x]
