"""What the calibrations share: running the cases, fitting a model, and writing it into the package."""

import json
import os
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier, MLPRegressor

from tests.benchmarks.common import keep_to_one_core
from unsmear.core import fitted

FOLDS, MEMBERS = 5, 4


@dataclass(frozen=True)
class Regression:
    """`hidden` is the size of one layer, or of each. `stiffness` is the penalty on the weights."""

    hidden: int | tuple[int, ...]
    stiffness: float
    classes: bool = False
    ramps: ClassVar = False

    def __call__(self, values, wanted, _outputs, members):
        kind = MLPClassifier if self.classes else MLPRegressor
        settings = {"activation": "tanh", "solver": "lbfgs", "max_iter": 250}
        settings |= {"hidden_layer_sizes": self.hidden, "alpha": self.stiffness}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            models = [
                kind(random_state=seed, **settings).fit(values, wanted) for seed in range(members)
            ]
        return [
            [
                np.array([m.coefs_[n] for m in models]),
                np.array([[m.intercepts_[n]] for m in models]),
            ]
            for n in range(len(models[0].coefs_))
        ]


def rows_of(measure, cases):
    """The rows that `measure` gives for each case, each with the number of its "scene".

    If UNSMEAR_CALIBRATION names a folder, they are kept there, so that a fit can be tried again.
    """
    folder = os.environ.get("UNSMEAR_CALIBRATION")
    kept = folder and Path(folder, f"{measure.__name__}.pickle")
    done = pickle.loads(kept.read_bytes()) if kept and kept.exists() else {}
    with ProcessPoolExecutor(initializer=keep_to_one_core) as pool:
        new = [case for case in cases if case not in done]
        for number, (case, rows) in enumerate(zip(new, pool.map(measure, new), strict=True), 1):
            done[case] = rows
            if kept and (number % 50 == 0 or number == len(new)):
                kept.write_bytes(pickle.dumps(done))
    return [row | {"scene": n} for n, case in enumerate(cases) for row in done[case]]


def fit(rows, outputs, learner, offset=0.0, members=1):
    """A model of each row's "wanted" from its "measured", by a `Regression` or a `Descent`.

    The mean of several `members` depends less on where each fit began.
    """
    inputs = sorted({name for row in rows for name in row["measured"]})
    values = np.array([[row["measured"].get(name, np.nan) for name in inputs] for row in rows])
    values[~np.isfinite(values)] = np.nan
    low, high = np.nanquantile(values, [0.002, 0.998], axis=0)
    values = np.clip(values, low, high)
    usual, spread = np.nanmean(values, axis=0), np.maximum(np.nanstd(values, axis=0), 1e-3)
    values = np.nan_to_num((values - usual) / spread).astype(np.float32)
    wanted = np.squeeze([row["wanted"] for row in rows])
    layers = learner(values, wanted, len(outputs), members)
    layers[-1][1] += offset
    layers = [(_short(weights), _short(offsets)) for weights, offsets in layers]
    scales = map(_short, (low, high, usual, spread))
    return fitted.Fitted(inputs, list(outputs), *scales, layers, learner.ramps)


def held_out(rows, *settings, **options):
    """For each row, the outputs of a model that was fitted without its scene."""
    models = [
        fit([row for row in rows if row["scene"] % FOLDS != fold], *settings, **options)
        for fold in range(FOLDS)
    ]
    return np.array([[*models[row["scene"] % FOLDS](row["measured"]).values()] for row in rows])


def calibrated(name, rows, *settings, members=MEMBERS, held_out_members=1, **options):
    """Write the model into the package, and return what `held_out` gives."""
    write(name, asdict(fit(rows, *settings, **options, members=members)))
    return held_out(rows, *settings, **options, members=held_out_members)


def write(name, figures):
    dump = json.JSONEncoder(separators=(",", ":")).encode
    text = ",\n".join(f'"{key}": {dump(value)}' for key, value in figures.items())
    Path(fitted.__file__).with_name(f"{name}.json").write_text(f"{{\n{text}\n}}\n")
    fitted.figures.cache_clear()
    fitted.fitted.cache_clear()


def _short(values):
    return np.round(np.asarray(values, float), 4).tolist()
