"""Small models that weigh measurements. `make calibrate` fits them, and writes the files beside this."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fitted:
    """A regression with one hidden layer. A classifier's outputs are log odds.

    A measurement beyond the range that the fit saw counts as the end of that range, and one that is
    absent counts as usual.
    """

    inputs: list[str]
    outputs: list[str]
    low: list[float]
    high: list[float]
    usual: list[float]
    spread: list[float]
    layers: list[tuple[list[list[float]], list[float]]]

    def __call__(self, measured: Mapping[str, float]) -> dict[str, float]:
        values = np.array([measured.get(name, np.nan) for name in self.inputs], float)
        values = np.nan_to_num((np.clip(values, self.low, self.high) - self.usual) / self.spread)
        for number, (weights, offsets) in enumerate(self.layers):
            values = (np.tanh(values) if number else values) @ np.array(weights) + offsets
        return dict(zip(self.outputs, values.tolist(), strict=True))


@cache
def figures(name: str) -> Any:
    """The content of one of the files."""
    return json.loads(resources.files(__name__).joinpath(f"{name}.json").read_bytes())


def fitted(name: str) -> Fitted:
    return Fitted(**figures(name))
