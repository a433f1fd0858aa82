import io
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

import unsmear
from tests import fluorescence
from unsmear.cli.optics import parse_sizes, settings_of
from unsmear.cli.restoring import parse_parameters
from unsmear.restorers.photon import Photon


def test_the_command_line_gives_what_python_gives(cli):
    status, said, _ = cli(
        "restore in.tif -o out.tif -m richardson-lucy --psf psf.tif -p iterations=7 "
        "--report report.json --save-psf found.fits --save-model saved.model"
    )
    image, psf = tifffile.imread("in.tif"), tifffile.imread("psf.tif")
    expected = unsmear.restore(image, "richardson-lucy", psf=psf, iterations=7).image
    assert status == 0 and np.array_equal(tifffile.imread("out.tif"), expected)
    assert "3.5 × 3.5 pixels" in said and "Gaussian" in said and "richardson-lucy" in said
    assert json.loads(Path("report.json").read_text())["parameters"]["iterations"] == 7
    np.testing.assert_allclose(fits.getdata("found.fits"), psf, rtol=1e-5)
    assert cli("restore in.tif -o again.fits --model saved.model")[0] == 0
    assert np.array_equal(fits.getdata("again.fits"), expected)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.long
def test_horsehead_keeps_its_wcs_and_its_table(cli, data):
    source = data / "astronomy/HorseHead.fits"
    assert cli("restore -o sharp.fits", source)[0] == 0
    with fits.open(source) as old, fits.open("sharp.fits") as new:
        corners = [WCS(file[0].header).calc_footprint() for file in (old, new)]
        assert np.array_equal(*corners) and np.array_equal(old[1].data, new[1].data)
        assert (new[0].header["UNSMMETH"], new[0].header["UNSMVERS"]) == (
            "auto",
            unsmear.__version__,
        )


def test_tiles_of_a_colour_picture_reach_the_file(cli):
    colour = np.dstack([tifffile.imread("in.tif") // k for k in (1, 2, 3, 4)])
    tifffile.imwrite("rgba.tif", colour)
    cli("restore rgba.tif -o out.tif -m van-cittert --tile 60")
    expected = unsmear.restore(colour, "van-cittert").image
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=0.01)


def test_marching_writes_a_stack_and_its_norms(cli):
    status, said, _ = cli("restore in.tif -o out.tif -m apex --march march.tif")
    assert status == 0 and "Total variation" in said
    assert tifffile.imread("march.tif").shape == (9, 148, 148)


def test_png_keeps_units_where_it_can_and_says_so_where_it_cannot(cli):
    cli("restore in.tif -o out.png -m wiener --psf psf.tif")
    assert np.mean(Image.open("out.png")) == pytest.approx(
        tifffile.imread("in.tif").mean(), rel=0.01
    )
    tifffile.imwrite("small.tif", tifffile.imread("in.tif") * 1e-5)
    assert "× stored" in cli("restore small.tif -o small.png -m wiener --psf psf.tif")[1]
    with Image.open("small.png") as picture:
        stored = json.loads(picture.info["unsmear"])["stored"]
        mean = stored["offset"] + stored["step"] * np.mean(picture)
    assert mean == pytest.approx(tifffile.imread("small.tif").mean(), rel=0.01)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nowhere.tif -o out.tif", "does not exist"),
        ("cut.tif -o out.tif", "truncated"),
        ("in.tif -o out.tif --psf zeros.tif", "all zeros"),
        ("in.tif -o out.tif --psf stack.tif", "3 axes"),
        ("in.tif -o out.tif -m apx", "Did you mean 'apex'"),
        ("in.tif -o out.tif -m apex -p omgea=3", "Did you mean 'omega'"),
        ("in.tif -o out.tif -m apex -p t=2", "≤ 1"),
        ("in.tif -o out.tif -p t", "NAME=VALUE"),
        ("in.tif -o out.tif --tile 0", "--tile"),
        ("in.tif -o zeros.tif", "--overwrite"),
        ("in.tif -o out.tif --save-psf zeros.tif", "--overwrite"),
        ("in.tif -o in.tif --overwrite", "also an input"),
        ("in.tif -o psf.tif --psf psf.tif --overwrite", "also an input"),
        ("in.tif -o out.tif --save-psf out.tif", "same name"),
        ("in.tif -o out.jpg", "end its name"),
        ("in.tif -o no/out.tif", "folder"),
        ("in.tif -o out.tif --model psf.tif", "not a readable"),
        ("in.tif -o out.tif -m wiener --psf psf.tif --march u.tif", "can march"),
        ("stack.tif -o out.png", "one plane"),
        ("in.tif --pixel-size 65 --na 1.4", "did you mean nm?"),
        ("in.tif --pixel-size 65parsec", "positive lengths"),
        ("in.tif --pixel-size 0.1,,0.1", "positive lengths"),
        ("in.tif --pixel-size nan", "positive lengths"),
        ("in.tif --na 1,4", "--na 1.4"),
        ("in.tif --emission 460, 520", "Leave out the space"),
        ("in.tif --emission 0.52", "in nm. Got '0.52'. Did you mean 520?"),
        ("in.tif -p aperture=4", "in mm"),
        ("in.tif --na 1.4 --immersion water", "1.4 for the NA, and 1.333"),
        ("--align-channels in.tif", "in.tif was taken as the beads"),
        ("in.tif --emission 460,520", "channel"),
        ("in.tif --immersion oli", "Did you mean 'oil'"),
        ("in.tif -m wiener --na 1.4", "no use for --na"),
    ],
)
def test_mistakes_get_one_line_and_change_no_file(cli, line, message):
    tifffile.imwrite("zeros.tif", np.zeros((5, 5)))
    tifffile.imwrite("stack.tif", np.ones((5, 5, 5)))
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:9000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, errors = cli(f"restore {line}")
    assert status != 0 and message in errors and errors.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_keeps_the_old_output(cli, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr("unsmear.io.raw.RawArray.__setitem__", fail)
    Path("out.tif").write_text("old")
    status, _, errors = cli("restore in.tif -o out.tif -m wiener --psf psf.tif --overwrite")
    assert status != 0 and ("Interrupted" in errors or "No space left" in errors)
    assert Path("out.tif").read_text() == "old" and len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("65nm", (0.065,)),
        ("0.2,0.065,0.065", (0.2, 0.065, 0.065)),
        ("0.3µm, 65 nm, 65nm", (0.3, 0.065, 0.065)),
        ("300,65,65nm", (0.3, 0.065, 0.065)),
        ("6.5e-2", (0.065,)),
    ],
)
def test_sizes_take_units(text, sizes):
    assert parse_sizes(text) == sizes


def test_the_optics_flags_are_the_old_parameters():
    flags = settings_of("1.4", "0.46um,520nm", "405,488", "Confocal", "oil", "1.2AU")
    old = "numerical_aperture=1.4 wavelength.0=460 emission.1=520 excitation.0=405 excitation.1=488"
    old += " modality=confocal immersion_index=1.515 pinhole=1.2"
    assert parse_parameters("auto", flags, [], None) == parse_parameters(
        "auto", old.split(), [], None
    )


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("raw/z0.tif", "raw/z0-restored.tif"),
        ("raw", "raw-restored/z1.tif"),
        ("raw/z0.tif raw/z1.tif", "raw/restored/z1.tif"),
        ("raw/z*.tif", "raw/restored/z1.tif"),
        ("raw/z0.tif --format .fits", "raw/restored/z0.fits"),
        ("raw --stack", "raw-restored.ome.tif"),
        ("raw/z*.tif --stack", "raw/stack-restored.ome.tif"),
    ],
)
def test_with_no_output_named_the_result_goes_beside_the_input(cli, line, written):
    Path("raw").mkdir()
    for number in range(2):
        tifffile.imwrite(f"raw/z{number}.tif", tifffile.imread("in.tif")[number:][:32, :32])
    assert cli(f"restore {line} -m van-cittert")[0] == 0 and Path(written).is_file()


@pytest.mark.parametrize(
    ("named", "written"), [("raw", "raw-combined.fits"), ("raw/*.fits", "raw/a-combined.fits")]
)
def test_combined_frames_go_beside_their_input(cli, named, written):
    Path("raw").mkdir()
    for name in "ab":
        fits.writeto(f"raw/{name}.fits", tifffile.imread("in.tif"))
    assert f"Output  {Path(written)}" in cli(f"combine {named} --dry-run")[1]


def test_help_leads_with_examples_and_has_every_option_under_a_heading(cli):
    said = cli("restore --help")[1]
    assert said.count("  unsmear restore ") == 3
    assert said.index("Examples") < said.index("The microscope") < said.index("  --na")
    assert said.partition("More:")[2].count("--") == 1  # --help alone


def test_methods_lists_and_describes(cli):
    assert all(name in cli("methods")[1] for name in unsmear.restorers())
    assert "number ≥ 0 and ≤ 1" in cli("methods apex")[1]


@pytest.mark.long
def test_the_demo_leaves_a_figure_and_can_be_run_again(cli):
    assert cli("demo")[0] == 0
    status, said, _ = cli("demo")
    assert status == 0 and float(said.split("\nThe result is ")[1].split()[0]) > 3.3
    assert Image.open("unsmear-demo/before-after.png").width > 1000


def test_output_that_the_console_cannot_encode_is_escaped(cli, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    assert cli("methods tv")[0] == 0
    assert rb"\u2265 1" in console.buffer.getvalue()


def test_a_small_plane_is_restored_once_for_both_its_verdict_and_its_file(
    cli, tmp_path, monkeypatch
):
    seen = fluorescence.observed("filaments", photons=30, shape=(64, 64))
    tifffile.imwrite(tmp_path / "dim.tif", seen.image.astype(np.float32))
    calls, apply = [], Photon.apply
    monkeypatch.setattr(Photon, "apply", lambda *given: calls.append(1) or apply(*given))
    assert cli("restore", tmp_path / "dim.tif", "-o", tmp_path / "once.tif")[0] == 0
    assert len(calls) == 1
    expected = unsmear.restore(seen.image.astype(np.float32)).image
    assert np.array_equal(tifffile.imread(tmp_path / "once.tif"), expected)
