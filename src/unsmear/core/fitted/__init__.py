"""Small models that weigh measurements. `make calibrate` fits them, and writes the files beside this."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fitted:
    """The mean of a few regressions, each with one or two hidden layers. A classifier's outputs are log odds.

    A measurement beyond the range that the fit saw counts as the end of that range, and one that is
    absent counts as usual.
    """

    inputs: list[str]
    outputs: list[str]
    low: list[float]
    high: list[float]
    usual: list[float]
    spread: list[float]
    # Weights and offsets. If there are several regressions, they lie along a first axis of each.
    layers: list[tuple[Any, Any]]
    # Whether the hidden units are smooth ramps (SiLU), and not steps (tanh).
    ramps: bool = False

    @cached_property
    def _layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(np.array(weights), np.array(offsets)) for weights, offsets in self.layers]

    def __call__(self, measured: Mapping[str, float]) -> dict[str, float]:
        values = np.array([measured.get(name, np.nan) for name in self.inputs], float)
        values = np.nan_to_num((np.clip(values, self.low, self.high) - self.usual) / self.spread)
        for number, (weights, offsets) in enumerate(self._layers):
            values = (self._bent(values) if number else values[None, None]) @ weights + offsets
        return dict(zip(self.outputs, values.mean(axis=(0, 1)).tolist(), strict=True))

    def _bent(self, values: np.ndarray) -> np.ndarray:
        return values * (1 + np.tanh(values / 2)) / 2 if self.ramps else np.tanh(values)


@cache
def figures(name: str) -> Any:
    """The content of one of the files."""
    return json.loads(resources.files(__name__).joinpath(f"{name}.json").read_bytes())


@cache
def fitted(name: str) -> Fitted:
    return Fitted(**figures(name))
