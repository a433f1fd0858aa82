import multiprocessing
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from ome_zarr_models import v04, v05

import unsmear
from tests import scenes
from unsmear import Context
from unsmear.batch.cluster import Cluster
from unsmear.batch.files import FileJob
from unsmear.batch.outputs import Outputs
from unsmear.batch.request import Request
from unsmear.batch.shared_files import marked
from unsmear.batch.state import Unfinished
from unsmear.batch.workers import LOOPBACK
from unsmear.io import open_image
from unsmear.pipeline.executors import Threads

SLOW = "-m richardson-lucy --psf psf.tif -p iterations=60 --tile 128"


@pytest.fixture
def big(cli):
    tifffile.imwrite(
        "big.tif", np.tile(tifffile.imread("in.tif"), (5, 5)), tile=(128, 128), compression="zlib"
    )


def levels(path):
    return [array[:] for _, array in sorted(zarr.open_group(path).arrays())]


@pytest.mark.parametrize(("version", "model"), [("0.4", v04.Image), ("0.5", v05.Image)])
def test_ome_zarr_is_valid_and_keeps_its_metadata(cli, version, model):
    stack = np.stack([np.tile(tifffile.imread("in.tif"), (2, 4))] * 2)
    channel = {"Name": ["a", "b"], "EmissionWavelength": [500, 600]}
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "Channel": channel}
    tifffile.imwrite("c.ome.tif", stack, metadata=metadata)
    assert (
        cli(f"restore c.ome.tif -o a.ome.zarr -m van-cittert --tile 200 --zarr-version {version}")[
            0
        ]
        == 0
    )
    model.from_zarr(zarr.open_group("a.ome.zarr", mode="r"))
    fine, coarse, _ = levels("a.ome.zarr")
    np.testing.assert_allclose(
        fine, unsmear.restore(stack, "van-cittert", axes="CYX").image, atol=0.01
    )
    np.testing.assert_allclose(coarse, fine.reshape(2, 148, 2, 296, 2).mean(axis=(2, 4)), rtol=1e-5)
    assert cli("restore a.ome.zarr -o b.ome.tif -m van-cittert")[0] == 0
    image = open_image("b.ome.tif")
    assert image.pixel_size == {"X": 0.1, "Y": 0.1} and [
        (c.name, c.emission) for c in image.channels
    ] == [("a", 500), ("b", 600)]


def test_colour_becomes_channels_and_a_plain_array_stays_plain(cli):
    colour = np.dstack([tifffile.imread("in.tif") // k for k in (1, 2, 3)])
    zarr.save_array("plain.zarr", colour)
    cli("restore plain.zarr -o a.zarr -m van-cittert")
    cli("restore plain.zarr -o a.ome.zarr -m van-cittert")
    assert np.array_equal(np.moveaxis(zarr.open_array("a.zarr")[:], -1, 0), levels("a.ome.zarr")[0])


def test_a_folder_that_is_no_zarr_is_never_replaced(cli):
    Path("mine.zarr").mkdir()
    Path("mine.zarr/thesis.txt").touch()
    assert cli("restore in.tif -o mine.zarr -m van-cittert --overwrite")[0] == 1
    assert Path("mine.zarr/thesis.txt").exists()


def killed_part_way(line):
    """Start the command, and kill it once some tiles are finished. Returns their marks."""
    with subprocess.Popen([sys.executable, "-m", "unsmear", *line.split()]) as process:
        while (
            len(marks := list(Path().glob("*.unfinished/done/tile-0/*"))) < 8
            and process.poll() is None
        ):
            time.sleep(0.01)
        process.kill()
    return [mark for mark in marks if mark.read_text()]


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_bytes(cli, big, monkeypatch):
    marks = killed_part_way(f"restore big.tif -o a.ome.zarr {SLOW}")
    assert not Path("a.ome.zarr").exists()
    redone, original = [], unsmear.pipeline.runner.RestoreTile.__call__
    monkeypatch.setattr(
        "unsmear.pipeline.runner.RestoreTile.__call__",
        lambda s, n, r: redone.append(str(n)) or original(s, n, r),
    )
    assert "resumed" in cli(f"restore big.tif -o a.ome.zarr {SLOW}")[1]
    assert (
        redone
        and not set(redone) & {mark.name for mark in marks}
        and not list(Path().glob("*.unfinished"))
    )
    cli(f"restore big.tif -o b.ome.zarr {SLOW}")
    assert all(
        a.tobytes() == b.tobytes()
        for a, b in zip(levels("a.ome.zarr"), levels("b.ome.zarr"), strict=True)
    )


@pytest.mark.long
def test_changed_settings_are_not_resumed_over(cli, big):
    killed_part_way(f"restore big.tif -o a.ome.zarr {SLOW}")
    assert "started afresh" in cli("restore big.tif -o a.ome.zarr -m van-cittert")[1]
    assert np.array_equal(
        levels("a.ome.zarr")[0], unsmear.restore(tifffile.imread("big.tif"), "van-cittert").image
    )


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_result(cli, big):
    request = Request("richardson-lucy", {"psf": Path("psf.tif"), "iterations": 30}, tile=128)
    FileJob(Path("big.tif"), Outputs(Path("threads.zarr")), request).restore(Threads(), Context())
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

        def kill_once(done):
            if done > 0.5 and victims:
                os.kill(victims.pop(), 9)

        FileJob(Path("big.tif"), Outputs(Path("cluster.zarr")), request).restore(
            Cluster(client), Context(progress=kill_once)
        )
        assert (
            cli(
                f"restore in.tif -o joined.fits -m van-cittert --tile 64 --scheduler {cluster.scheduler_address}"
            )[0]
            == 0
        )
    assert not victims and np.array_equal(levels("cluster.zarr")[0], levels("threads.zarr")[0])
    np.testing.assert_allclose(
        open_image("joined.fits").read(),
        unsmear.restore(tifffile.imread("in.tif"), "van-cittert").image,
        atol=0.01,
    )


@pytest.mark.long
def test_local_workers_give_what_threads_give(cli):
    line = "restore in.tif -m van-cittert --tile 64 -o"
    subprocess.run(
        [sys.executable, "-m", "unsmear", *line.split(), "a.tif", "--workers", "2"], check=True
    )
    cli(line, "b.tif")
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))


@pytest.mark.long
def test_workers_that_have_started_are_stopped_by_a_bad_input(cli):
    before = set(multiprocessing.active_children())
    status, _, said = cli("restore missing.tif -o a.tif --workers 1")
    assert status == 1 and "missing.tif" in said
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.long
def test_a_terabyte_is_planned_within_its_memory(cli):
    array = zarr.create_array("huge.zarr", shape=(500_000, 500_000), chunks=(512, 512), dtype="f4")
    array[:148, :148] = tifffile.imread("in.tif")
    said = cli("restore huge.zarr -o out.ome.zarr -m wiener --psf psf.tif --memory 1GB --dry-run")[
        1
    ]
    assert "1 TB" in said and 300 < float(said.split("about ")[1].split(" MB")[0]) <= 1000


@pytest.mark.long
@pytest.mark.parametrize("method", ["wiener", "richardson-lucy", "tv", "photon"])
@pytest.mark.parametrize("shape", [(600, 600), (70, 70, 70)])
def test_a_solver_declares_the_memory_that_it_uses(method, shape):
    image = np.random.default_rng(0).poisson(50, shape).astype(np.float32)
    steps = {} if method == "wiener" else {"iterations": 3}
    model = unsmear.fit(image, method, psf=scenes.gaussian(1, len(shape)), **steps)
    restorer = unsmear.restorers()[method](**model.parameters)
    restorer.apply(image, model, Context(noise=7, scale=50))
    tracemalloc.start()
    restorer.apply(image, model, Context(noise=7, scale=50))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    padded = np.prod(
        [n + max(9, 2 * h * (method == "wiener")) for n, h in zip(shape, model.halo, strict=True)]
    )
    assert peak < padded * getattr(restorer, "supports", unsmear.Supports()).bytes_per_pixel


FATAL = """
import multiprocessing
import os
from unsmear_van_cittert import VanCittert

def fit(self, sample, context, original=VanCittert.fit):
    return os._exit(1) if sample.shape == (50, 50) else original(self, sample, context)

VanCittert.fit = fit
"""


@pytest.mark.long
def test_files_spread_over_workers_and_one_that_kills_them_is_reported(cli):
    Path("raw").mkdir()
    for number in range(8):
        tifffile.imwrite(f"raw/{number}.tif", tifffile.imread("in.tif")[number:])
    tifffile.imwrite("raw/3-fatal.tif", tifffile.imread("in.tif")[:50, :50])
    Path("raw/5-bad.tif").write_text("no image")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, preload=[FATAL], **LOOPBACK) as cluster,
    ):
        status, said, _ = cli(
            f"restore raw -o out -m van-cittert --scheduler {cluster.scheduler_address}"
        )
    assert status == 1 and said.count("FAILED") == 2 and said.count("killed every worker") == 1
    cli("restore raw/7.tif -o alone.tif -m van-cittert")
    assert Path("alone.tif").read_bytes() == Path("out/7.tif").read_bytes()
    assert len(list(Path("out").glob("?.tif"))) == 8


def test_a_tile_is_on_the_disk_before_it_is_marked(cli, monkeypatch):
    synced, mark = [], Unfinished.mark
    monkeypatch.setattr("unsmear.io.ome.zarr_writer.sync", lambda path, **_: synced.append(path))

    def checked(self, name, number, count):
        assert self.image / f"0/c/{number // 3}/{number % 3}" in synced
        mark(self, name, number, count)

    monkeypatch.setattr(Unfinished, "mark", checked)
    assert cli("restore in.tif -o a.ome.zarr -m van-cittert --tile 64")[0] == 0


@pytest.mark.long
def test_a_worker_in_another_folder_restores_the_users_own_files(cli, tmp_path):
    pixels = tifffile.imread("in.tif")
    for folder, planes in (("raw", pixels), ("elsewhere/raw", pixels.T)):
        Path(folder).mkdir(parents=True)
        for number in range(8):
            tifffile.imwrite(f"{folder}/{number}.tif", planes)
    tifffile.imwrite("elsewhere/psf.tif", scenes.gaussian(3))
    line = "-m wiener --psf psf.tif --tile 64"
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster, Client(cluster) as client:
        client.run(os.chdir, tmp_path / "elsewhere")
        for names in ("raw -o out", "raw/0.tif -o a.tif", "raw/0.tif -o a.ome.zarr"):
            assert cli(f"restore {names} {line} --scheduler {cluster.scheduler_address}")[0] == 0
    cli(f"restore raw/0.tif -o here.tif {line}")
    for name in ("out/0.tif", "out/7.tif", "a.tif", "a.ome.zarr"):
        np.testing.assert_allclose(open_image(name).read(), tifffile.imread("here.tif"), atol=0.01)
    assert sorted(path.name for path in Path("elsewhere").iterdir()) == ["psf.tif", "raw"]


def test_a_worker_that_sees_other_files_says_so(cli):
    with marked([Path("in.tif")], Path()) as files:
        files.check()
    with pytest.raises(unsmear.UnsmearError, match="does not share the folder"):
        files.check()
    Path("psf.tif").replace("in.tif")
    with pytest.raises(unsmear.UnsmearError, match="sees another file"):
        files.check()
    Path("in.tif").unlink()
    with pytest.raises(unsmear.UnsmearError, match="cannot see"):
        files.check()
