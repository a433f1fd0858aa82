"""A batch of many small files: fits that are borrowed, and files that are restored side by side."""

import json
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile

import unsmear
from tests import fluorescence, scenes
from unsmear import simulate
from unsmear.batch.side_by_side import side_by_side
from unsmear.io.libraries import without_warnings

LINE = "restore raw --kind fluorescence --report r.json -o"
OUT_OF_FOCUS, DIM, SECOND_DYE = 8, 9, (2, 10)


@pytest.fixture
def plate(cli):
    """Twelve exposures of one field, of which a few differ, behind a file that cannot be read."""
    Path("raw").mkdir()
    Path("raw/0.tif").write_text("no image")
    scene, wells = simulate.specimen("filaments", (200, 200), 0), []
    for number in range(12):
        wider = 1.25 if number == OUT_OF_FOCUS else 0.7 if number in SECOND_DYE else 1
        camera = simulate.Camera(200 if number == DIM else 1000)
        wells.append(camera.record(scene, fluorescence.psf(wider=wider), number))
        tifffile.imwrite(f"raw/w{number:02}.tif", wells[-1].image.astype(np.float32))
    return wells


def results(folder):
    return np.array([tifffile.imread(path) for path in sorted(Path(folder).glob("w*.tif"))])


def lenders(folder):
    reports = (json.loads(path.read_text()) for path in sorted(Path(folder).glob("w*.json")))
    return [one["diagnostics"].get("fitted_on") for one in reports]


@pytest.mark.long
def test_like_files_borrow_a_fit_and_the_others_get_their_own(cli, plate):
    assert "1 of 13 files failed" in cli(f"{LINE} out")[2]
    cli(f"{LINE} alone --fit-alone")
    found = lenders("out")
    assert found[SECOND_DYE[1]] == "w02.tif" and found.count("w00.tif") >= 6
    assert lenders("alone") == [None] * 12
    for number, both in enumerate(zip(results("out"), results("alone"), strict=True)):
        if number in (0, OUT_OF_FOCUS, DIM, SECOND_DYE[0]):
            assert found[number] is None and np.array_equal(*both)
    gains = [
        np.mean([scenes.isnr(w.truth, w.image, x) for w, x in zip(plate, results(f), strict=True)])
        for f in ("out", "alone")
    ]
    assert gains[0] > gains[1] - 0.1
    single = unsmear.restore(tifffile.imread("raw/w05.tif"), kind="fluorescence").image
    assert np.array_equal(results("alone")[5], single)
    assert cli(f"{LINE} out --fit-alone")[1].count("other settings") == 12


@pytest.mark.long
def test_neither_workers_nor_resuming_change_a_plate(cli, plate):
    cli(f"{LINE} out")
    whole = results("out")
    for path in Path("out").glob("w0[5-7].tif"):
        path.unlink()
    assert cli(f"{LINE} out --workers 2")[1].count("done before") == 9
    assert np.array_equal(results("out"), whole) and lenders("out")[6] == "w00.tif"


def test_a_batch_cannot_be_fitted_both_once_and_alone(cli):
    assert "not both" in cli("restore in.tif psf.tif -o out --fit-once --fit-alone")[2]


def test_an_interrupted_batch_stops_its_threads_and_starts_no_more_files():
    started, stopped = [], []

    def work(number, run):
        started.append(number)
        try:
            while number:
                run.step()
                time.sleep(0.001)
        finally:
            stopped.append(number)

    entries = side_by_side(work, range(100), 2, unsmear.Context())
    next(entries)
    entries.close()
    assert sorted(started) == sorted(stopped) == [0, 1]


def test_readers_that_overlap_leave_the_warnings_as_they_were():
    before, inside, leave = list(warnings.filters), threading.Event(), threading.Event()

    def read():
        with without_warnings():
            inside.set()
            leave.wait()

    (first := threading.Thread(target=read)).start()
    inside.wait()
    with without_warnings():
        leave.set()
        first.join()
        warnings.warn("This would fail the test if it were heard.", stacklevel=1)
    assert warnings.filters == before
