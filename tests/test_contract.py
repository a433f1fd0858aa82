from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

import unsmear
from unsmear.testing import check_restorer

BUILT_IN = {n: c for n, c in unsmear.restorers().items() if c.__module__.startswith("unsmear.")}
SETTINGS = {
    "secb": {"alpha": 0.0001, "beta": 1},
    "annealing": {"iterations": 40},
    "lane-cg": {"iterations": 60},
}
LONG = {
    "auto",
    "adaptive-bounds",
    "adaptive-bounds-blind",
    "apex",
    "beak",
    "optics",
    "cma",
    "lane-cg",
    "limb",
    "secb",
    "sparse-blind",
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in BUILT_IN]
)
def test_every_built_in_keeps_the_contract(name):
    check_restorer(BUILT_IN[name], **SETTINGS.get(name, {}))


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("kind", ["constant", "noise", "tiny", "holes"])
def test_no_built_in_fails_on_a_hopeless_image(name, kind):
    noise = np.random.default_rng(0).normal(size=(64, 70))
    holes = np.where(noise > 1, np.nan, ndimage.gaussian_filter(noise, 2))
    image = {"constant": noise * 0 + 3, "noise": noise, "tiny": noise[:5, :6], "holes": holes}[kind]
    needs_psf = name in ("wiener", "tv", "richardson-lucy", "photon", "sky", "adaptive-bounds")
    restored = unsmear.restore(
        image, name, **({"psf": np.ones((3, 3))} if needs_psf else SETTINGS.get(name, {}))
    )
    assert np.array_equal(np.isfinite(restored.image), np.isfinite(image))
    if kind == "constant":
        np.testing.assert_allclose(restored.image, 3, atol=1e-3)


@dataclass(frozen=True)
class Faulty:
    fault: str = ""

    def fit(self, sample, context):
        state = {"code": lambda: 0} if self.fault == "pickle" else {}
        return unsmear.Model(halo=0 if self.fault == "halo" else 2, state=state)

    def apply(self, tile, model, context):
        if self.fault == "untouched":
            tile *= 2
        smooth = ndimage.uniform_filter(tile, 5)
        wrong = {
            "float32": smooth.astype(float),
            "scale": smooth + 1,
            "shape": smooth[1:],
            "NaN": smooth * np.nan,
        }
        return wrong.get(self.fault, smooth)


@pytest.mark.parametrize(
    "fault", ["pickle", "halo", "untouched", "float32", "scale", "shape", "NaN"]
)
def test_each_broken_promise_is_named(fault):
    with pytest.raises((AssertionError, unsmear.UnsmearError), match=fault):
        check_restorer(Faulty, fault=fault)
