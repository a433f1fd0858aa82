"""The report's pictures, the batch's page, and progress in words."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import tifffile
from PIL import Image

from unsmear.batch.pace import Pace
from unsmear.report.views import Scale, to_scale


def test_a_tall_psf_is_drawn_tall_with_its_axes_and_a_true_bar():
    figure = to_scale(np.ones((10, 20, 20)), Scale((0.4, 0.1, 0.1), "µm"), (0, 1))
    above, side = figure.axes
    assert [(one.get_xlabel(), one.get_ylabel()) for one in figure.axes] == [("X", "Y"), ("X", "Z")]
    assert side.bbox.height / side.bbox.width == pytest.approx(2)
    assert above.bbox.width == pytest.approx(side.bbox.width)
    ends = above.transData.transform(above.lines[0].get_xydata())[:, 0]
    assert above.texts[0].get_text() == "500 nm"
    assert np.ptp(ends) == pytest.approx(above.bbox.width / 4)


def test_the_batch_page_has_failures_first_and_a_picture_of_each_channel(cli):
    Path("raw").mkdir()
    plane = tifffile.imread("in.tif")[:64, :64]
    tifffile.imwrite("raw/a #1.ome.tif", np.array([plane, plane.T]), metadata={"axes": "CYX"})
    Path("raw/z.tif").write_text("no image")
    Path("raw/notes.txt").write_text("Slide 3 dried out.\n")
    for _ in range(2):  # the second run takes its rows from the receipts
        errors = cli("restore raw -o out -m van-cittert --report r.json")[2]
        page = Path("out/unsmear-summary.html").read_text(encoding="utf-8")
        assert "1 of 2 files failed: z.tif" in errors and "left out: notes.txt" in page
        assert page.index("z.tif") < page.index("Channel 0") < page.index("Channel 1")
        linked = [Path("out", unquote(one)) for one in re.findall(r'(?:href|src)="([^"#]*)"', page)]
        assert len(linked) == 4 and all(path.is_file() for path in linked)
    before = np.asarray(Image.open(linked[-1]))[:, :64]
    assert np.corrcoef(before.ravel(), plane.T.ravel())[0, 1] > 0.99


def test_notes_are_no_failure_but_a_spoilt_or_named_spectrum_is(cli):
    Path("raw").mkdir()
    Path("raw/notes.txt").write_text("Slide 3 dried out.\n")
    assert cli("restore raw -o out")[0] == 0
    assert cli("restore raw/notes.txt in.tif -o out -m van-cittert")[0] == 1
    Path("raw/a.csv").write_text("".join(f"{n},{'oops' if n == 9 else n % 3}\n" for n in range(20)))
    assert "failed: a.csv" in cli("restore raw -o out")[2]


def test_progress_names_its_stage_and_the_time_left():
    now = [0.0]
    pace, said = Pace(clock=lambda: now[0]), []
    for now[0], done in (
        (1, 0),
        (4, 0.08),
        (14, 0.08),
        (21, 0.08),
        (25, 0.3),
        (30, 0.4),
        (40, 0.5),
        (530, 0.7),
        (600, 1),
    ):
        said.append(pace.words(done))
    assert said == [
        "Measuring the noise, 1 s so far",
        "Finding the blur, about 16 s left of this step",
        "Finding the blur, about 6 s left of this step",
        "Finding the blur, 21 s so far",
        "Finding the blur, about 8 s left of this step",
        "Restoring, 30 s so far",
        "Restoring, about 50 s left",
        "Restoring, about 8 min left",
        "Checking the result, 10 min so far",
    ]
