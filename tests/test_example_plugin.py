import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile

import unsmear
from tests import scenes
from unsmear.testing import check_restorer

DOCS = Path(__file__).parents[1] / "docs"


def test_the_example_keeps_the_contract():
    check_restorer(unsmear.restorers()["van-cittert"])


def test_the_example_runs_tiled_from_the_command_line(tmp_path):
    truth, blurred = scenes.photograph(scenes.picture(size=200), scenes.gaussian(1.5), 50)
    tifffile.imwrite(tmp_path / "in.tif", blurred)
    line = "unsmear restore in.tif -o out.tif -m van-cittert -p iterations=6 --tile 64"
    subprocess.run([sys.executable, "-m", *line.split()], cwd=tmp_path, check=True)
    restored = tifffile.imread(tmp_path / "out.tif")
    np.testing.assert_allclose(
        restored, unsmear.restore(blurred, "van-cittert", iterations=6).image, atol=1e-3
    )
    assert scenes.isnr(truth, blurred, restored) > 3


def test_the_guide_shows_the_example_as_it_is():
    source = (DOCS / "examples/unsmear-van-cittert/unsmear_van_cittert.py").read_text()
    assert source in (DOCS / "plugins.md").read_text()
