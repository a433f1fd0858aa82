import contextlib
import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from tests import scenes
from unsmear.io import open_image

WIENER = "-m wiener --psf psf.tif"
RECIPE = """version = 1
inputs = ["raw/*.tif"]
method = "wiener"
fit = "once"
[parameters]
psf = "psf.tif"
[output]
folder = "out"
format = ".fits"
model = "fit.model"
"""


@pytest.fixture
def folder(cli):
    Path("raw").mkdir()
    shutil.copy("in.tif", "raw/a.tif")
    tifffile.imwrite("raw/b é.tif", tifffile.imread("in.tif").T // 2)


def test_a_bad_file_is_reported_and_the_others_go_on(cli, folder):
    Path("raw/ab.tif").write_text("no image")
    status, table, errors = cli(f"restore raw -o out {WIENER} --report r.json")
    assert status == 1 and "1 of 3 files failed: ab.tif" in errors and table.count("restored") == 2
    assert {p.name for p in Path("out").glob("[!.]*")} == {
        "a.tif",
        "a-r.json",
        "b é.tif",
        "b é-r.json",
        "unsmear-summary.csv",
        "unsmear-summary.html",
    }


def test_a_rerun_skips_what_is_finished_and_notices_what_has_changed(cli, folder):
    cli(f"restore raw -o out {WIENER}")
    assert cli(f"restore raw -o out {WIENER}")[1].count("done before") == 2
    assert cli(f"restore raw -o out {WIENER} -p weight=1")[1].count("other settings") == 2
    tifffile.imwrite("raw/a.tif", tifffile.imread("in.tif")[::-1])
    status, table, _ = cli(f"restore raw -o out {WIENER} --overwrite")
    assert status == 0 and table.count("done before") == table.count("restored") == 1


def test_no_input_is_overwritten_and_no_output_twice(cli, folder):
    before = Path("raw/a.tif").read_bytes()
    assert "also an input" in cli(f"restore raw -o raw {WIENER} --overwrite")[1]
    assert Path("raw/a.tif").read_bytes() == before
    np.save("raw/a.npy", tifffile.imread("in.tif"))
    assert "same name" in cli(f"restore raw -o out {WIENER} --format .tif --overwrite")[1]


def test_a_dry_run_plans_and_writes_nothing(cli, folder):
    before = set(Path().rglob("*"))
    said = cli(f"restore in.tif -o out.zarr {WIENER} --tile 64 --dry-run")[1]
    assert "9 of 64 × 64" in said and "MB" in said
    assert cli(f"restore raw -o out {WIENER} --dry-run")[1].count("planned") == 2
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_fits_once_for_all(cli, folder, encoding):
    Path("recipe.toml").write_text(RECIPE, encoding)
    assert cli("run recipe.toml")[0] == 0
    assert cli("restore -o b.fits --model out/a-fit.model", "raw/b é.tif")[0] == 0
    assert np.array_equal(fits.getdata("out/b é.fits"), fits.getdata("b.fits"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "upgrade"),
        ("version = 1", "", "version"),
        ("method =", "metod =", "Did you mean 'method'"),
        ("folder =", "foldr =", "output key 'foldr'"),
        ('"once"', '"twice"', "fit:"),
        ("[parameters]", "[parameters]\nweight = -1", "weight must be"),
        ("psf.tif", "none.tif", "none.tif does not exist"),
        ("[output]", '[cluster]\nmemory = "lots"\n[output]', "memory must be"),
        ('".fits"', '".bmp"', "end its name"),
        ('"out"', "out", "not valid TOML"),
    ],
)
def test_a_recipe_is_checked_before_any_work(cli, folder, old, new, message):
    Path("recipe.toml").write_text(RECIPE.replace(old, new))
    status, _, errors = cli("run recipe.toml")
    assert status == 1 and message in errors and not Path("out").exists()


def test_each_channel_has_its_psf_resampled_to_the_images_pixels(cli):
    truth = scenes.picture(size=128)
    stack = np.array([scenes.mirrored(truth, scenes.gaussian(s)) for s in (1, 2)], np.float32)
    for name, data, size in [
        ("c", stack, 0.2),
        ("p0", scenes.gaussian(3), 0.2 / 3),
        ("p1", scenes.gaussian(2), 0.2),
    ]:
        metadata = {"axes": "CYX"[-data.ndim :], "PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(f"{name}.ome.tif", data, metadata=metadata)
    said = cli("restore c.ome.tif -o out.tif -m wiener --psf p0.ome.tif --psf p1.ome.tif")[1]
    assert "resampled by 0.333" in said
    assert (
        min(
            scenes.isnr(truth, *pair)
            for pair in zip(stack, tifffile.imread("out.tif"), strict=True)
        )
        > 3
    )


def test_clipping_is_counted(cli):
    cli(f"restore in.tif -o float.tif {WIENER}")
    said = cli(f"restore in.tif -o byte.tif {WIENER} --dtype uint8 --tile 50")[1]
    exact = np.rint(tifffile.imread("float.tif"))
    reported = int(said.split(" pixels did not fit")[0].split()[-1].replace(",", ""))
    assert reported == pytest.approx(np.count_nonzero((exact < 0) | (exact > 255)), abs=5)


@pytest.mark.long
def test_every_real_picture_is_restored_and_reopens(cli, data):
    names = ("astronomy", "awkward", "camera-shake", "fluorescence", "microscopy", "photos")
    inputs = [data / name for name in names]
    assert cli("restore -o out -m van-cittert", *inputs)[0] == 0
    for source in (path for folder in inputs for path in folder.iterdir()):
        (output,) = Path("out").glob(f"{source.stem}.*")
        before, after = open_image(source), open_image(output)
        assert (after.shape, after.axes) == (before.shape, before.axes)
        assert after.pixel_size == pytest.approx(before.pixel_size, rel=1e-12)


def test_a_batch_ends_with_a_table_that_points_out_the_odd_file(cli):
    Path("raw").mkdir()
    names = ["=1+1", "<b>é", "c", "d", "wide"]
    for number, name in enumerate(names):
        psf = scenes.gaussian(3 if name == "wide" else 1.5)
        np.save(f"raw/{name}.npy", scenes.mirrored(scenes.picture(size=160), psf, 40, number))
    with contextlib.chdir("raw"):
        for _ in range(2):  # the second run takes its rows from the receipts
            assert "wide.npy" in cli("restore . -o ../out -m apex")[1].split("Differs", 1)[1]
    with Path("out/unsmear-summary.csv").open(encoding="utf-8-sig") as file:
        rows = {row["file"]: row for row in csv.DictReader(file)}
    assert [name for name, row in rows.items() if "PSF width" in row["differs"]] == ["wide.npy"]
    assert rows["'=1+1.npy"]["verdict"] == "restored"
    assert "&lt;b&gt;é" in Path("out/unsmear-summary.html").read_text(encoding="utf-8")


def test_a_dry_run_of_many_files_opens_only_a_few(cli, folder):
    for number in range(300):
        Path(f"raw/z{number}.tif").write_text("not looked at")
    shutil.copy("in.tif", "raw/c.tif")
    assert cli(f"restore raw -o out {WIENER} --dry-run")[1].count("planned") == 303
