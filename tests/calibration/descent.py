"""Fit a few small networks to any loss, which scikit-learn cannot do.

The steps are Adam's, with the weight decay of Loshchilov and Hutter (2019).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.misc import flatten
from autograd.scipy.special import expit

BATCH, RATE, DECAY, DROPPED = 256, 4e-3, 0.1, 0.1


@dataclass(frozen=True)
class Descent:
    """`loss` takes the outputs and what is wanted of them.

    Each step adds noise of the size `jitter` to the standardised measurements. A real image's lie a little
    off the simulation's, and a model that bears this does better on them.
    """

    loss: Callable
    jitter: float
    hidden: tuple[int, ...] = (64, 64)
    passes: int = 30
    ramps: ClassVar = True

    def __call__(self, values, wanted, outputs, members):
        random, wanted = np.random.default_rng(0), np.float32(wanted).reshape(len(wanted), -1)
        sizes = (values.shape[1], *self.hidden, outputs)
        flat, unflatten = flatten(_start(sizes, members, random))

        def cost(flat, rows):
            found = values[rows]
            found = found + self.jitter * random.standard_normal(found.shape, np.float32)
            for number, (weights, offsets) in enumerate(unflatten(flat)):
                if number:
                    kept = (random.random(found.shape, np.float32) > DROPPED) / np.float32(
                        1 - DROPPED
                    )
                    found = found * expit(found) * kept
                found = found @ weights + offsets
            return anp.mean(self.loss(found, wanted[rows]))

        steps, mean, square = self.passes * len(values) // BATCH, 0, 0
        for step, along in enumerate(np.linspace(0, 1, steps).tolist(), 1):
            slope = grad(cost)(flat, random.integers(len(values), size=(members, BATCH)))
            mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
            move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
            flat = flat - RATE * min(along / 0.3, (1 - along) / 0.7) * (move + DECAY * flat)
        return unflatten(flat)


def surprise(odds, chances):
    """The loss of a logistic regression: `odds` are logs, and `chances` are what came true."""
    return anp.logaddexp(0, odds) - chances * odds


def _start(sizes, members, random):
    return [
        [np.float32(random.uniform(-1, 1, (members, n, after)) / before**0.5) for n in (before, 1)]
        for before, after in pairwise(sizes)
    ]
