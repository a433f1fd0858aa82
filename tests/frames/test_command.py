"""`unsmear combine`, and frames on a cluster."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from distributed import Client, LocalCluster

import unsmear
from tests.series import PSF, Night, summed, write_ser
from unsmear import simulate
from unsmear.batch.workers import LOOPBACK
from unsmear.simulate.frames import video

QUICK = "-m wiener --psf psf.tif"


@pytest.fixture(scope="module")
def night():
    return Night.of("stars", 96, 4, seeing=(2.5, 4))


@pytest.fixture
def lights(cli, night):
    Path("lights").mkdir()
    for number, frame in enumerate(night.frames):
        fits.writeto(f"lights/{number}.fits", frame, fits.Header({"OBJECT": "M 1"}))
    return Path("lights")


@pytest.mark.long
def test_raw_frames_become_one_file_with_a_report_on_each(cli, lights, night):
    random = np.random.default_rng(0)
    dark, flat = random.uniform(900, 1100, (96, 96)), random.uniform(0.7, 1.3, (96, 96))
    flat /= np.median(flat)
    for path in lights.iterdir():
        fits.update(path, flat * fits.getdata(path) + dark, fits.getheader(path))
    fits.writeto("dark.fits", dark)
    fits.writeto("flat.fits", 20_000 * flat + dark)
    fits.writeto(lights / "<b>small.fits", night.frames[0][:50])
    status, out, _ = cli(
        "combine lights -o out.fits --dark dark.fits --flat flat.fits --report r.html"
    )
    assert status == 0
    assert "<b>small.fits was left out" in out
    header, page = fits.getheader("out.fits"), Path("r.html").read_text()
    assert (header["OBJECT"], header["NCOMBINE"]) == ("M 1", 4)
    assert "&lt;b&gt;small.fits" in page and "<b>" not in page and "width, shift and weight" in page
    expected = unsmear.combine(night.frames, kind="deep-sky").image
    assert np.quantile(np.abs(fits.getdata("out.fits") - expected), 0.99) < 10


def test_each_view_has_its_psf_and_the_json_report_lists_them(cli, lights):
    tifffile.imwrite("blur.tif", PSF)
    line = (
        "combine lights/0.fits lights/1.fits -o out.ome.zarr -m wiener --psf psf.tif --psf blur.tif"
    )
    assert cli(line, "--scale", 2, "--report", "r.json")[0] == 0
    assert unsmear.io.open_image("out.ome.zarr").shape[-2:] == (192, 192)
    rows = json.loads(Path("r.json").read_text())["diagnostics"]["frames"]
    assert [row["name"] for row in rows] == ["0.fits", "1.fits"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lights -o lights/2.fits --overwrite", "also an input"),
        ("lights -o in.tif", "--overwrite"),
        ("in.tif -o out.tif", "only one frame"),
        ("lights nowhere.fits -o out.tif", "nowhere.fits"),
        ("lights -o out.tif --scale 9", "from 1 to 4"),
        ("lights -o out.tif --dark in.tif", "dark frame has the shape"),
        ("lights -o out.tif -p wieght=1", "wieght"),
    ],
)
def test_a_slip_is_one_line_and_nothing_is_written(cli, lights, line, words):
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    status, _, errors = cli(f"combine {line}")
    assert status == 1 and words in errors and len(errors.splitlines()) == 1
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_a_dry_run_counts_the_frames(cli, lights):
    assert "4 of 96 × 96" in cli("combine lights -o out.fits --dry-run")[1]
    assert not Path("out.fits").exists()


@pytest.mark.long
def test_workers_give_what_threads_do(cli, lights):
    assert cli(f"combine lights -o one.fits {QUICK}")[0] == 0
    assert cli(f"combine lights -o two.fits {QUICK} --workers 2")[0] == 0
    assert fits.getdata("two.fits") == pytest.approx(fits.getdata("one.fits"), rel=1e-3, abs=0.1)
    frames = video(simulate.planet((64, 64), 1), 12)
    expected = summed(frames, kind="planet").image.data
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as client:
        assert summed(frames, kind="planet").image.data == pytest.approx(expected, abs=0.01)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2


@pytest.mark.long
@pytest.mark.parametrize(("kind", "few"), [("planet", 50), ("deep-sky", 10)])
def test_memory_does_not_grow_with_the_number_of_frames(tmp_path, kind, few):
    frames, peaks = Night.of("nebula", 192, 4).clean.clip(0, 60_000).astype(np.uint16), []
    for count in (few, few, 5 * few):
        path = write_ser(tmp_path / "a.ser", frames, count)
        tracemalloc.start()
        assert summed(path, kind=kind, memory=1).account.used == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]
