import subprocess
import sys

import numpy as np
import pytest

import unsmear
from unsmear.core import registry

PLUGINS = """
from dataclasses import dataclass
import unsmear

@dataclass(frozen=True)
class Double:
    def fit(self, sample, context):
        return unsmear.Model()
    def apply(self, tile, model, context):
        return 2 * tile

class Shapeless(Double):
    def apply(self, tile, model, context):
        return tile[1:]
"""
POINTS = """[unsmear.restorers]
double = few_plugins:Double
shapeless = few_plugins:Shapeless
broken = no_such_module:Thing
not-a-class = few_plugins:dataclass
wiener = few_plugins:Double
"""


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (tmp_path / "few_plugins.py").write_text(PLUGINS)
    info = tmp_path / "few_plugins-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: few-plugins\nVersion: 1\n")
    (info / "entry_points.txt").write_text(POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    registry._entry_points.cache_clear()
    yield
    registry._entry_points.cache_clear()


def test_each_bad_plugin_costs_one_warning_and_the_rest_work(plugins):
    with pytest.warns(UserWarning) as caught:
        found = unsmear.restorers()
    said = [str(warning.message) for warning in caught]
    assert [
        sum(f"'{n}'" in text for text in said) for n in ("broken", "not-a-class", "wiener")
    ] == [1] * 3
    assert next(iter(found)) == "auto" and found["wiener"].__name__ == "Wiener"
    image = np.random.default_rng(0).random((20, 20), np.float32)
    assert np.array_equal(unsmear.restore(image, "double").image, 2 * image)
    with pytest.raises(unsmear.UnsmearError, match=r"shapeless: apply returned shape \(19, 20\)"):
        unsmear.restore(image, "shapeless")


def test_a_misspelt_method_gets_the_nearest():
    with pytest.raises(unsmear.UnsmearError, match="Did you mean 'wiener'"):
        unsmear.restore(np.ones((9, 9)), "weiner")


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import unsmear.cli.app", "numpy scipy pydantic rich"),
        (
            "import unsmear; unsmear.restorers(); unsmear.restore",
            "dask astropy matplotlib napari qtpy numba",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    script = f"{code}; import sys; print(*(m for m in {absent.split()} if m in sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
