"""Every input against every output format that can hold it, and each form that a specification allows."""

import shutil
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from ome_zarr_models import open_ome_zarr

import unsmear
from tests.io.helpers import values
from tests.io.test_instruments import FILES, LIF
from unsmear.io import open_image, open_images

FORMS = [
    "fits_blank_int16.fits", "fits_image_0.36arcsec.fits", "fits_mef_primary_header_extver.fits",
    "fits_nul_in_value.fits", "fits_orphan_continue.fits", "imagej_luts.tif", "imagej_signed16.tif",
    "imagej_spacing_omitted.tif", "imagej_tunit_min.tif", "ngff_axes_plane_row_column.ome.zarr",
    "ngff_bioformats2raw_2series.ome.zarr", "ngff_bioformats2raw_plate.ome.zarr", "ngff_labels.ome.zarr",
    "ngff_time_day.ome.zarr", "ngff_xyz_order.ome.zarr", "ngff_z_no_unit.ome.zarr",
    "ome_binaryonly_companion/b_c1.ome.tif", "ome_modulo_lambda.ome.tif", "ome_multifile_folder/m_c0.ome.tif",
    "ome_palette.ome.tif", "ome_planar_rgb.ome.tif", "ome_screen_plate.ome.tif", "tiff_miniswhite.tif",
]  # fmt: skip
INPUTS = [*(f"formats/{name}" for name in FORMS), *(f"instruments/{name}" for name in FILES)]


def independently(path, count):
    """Each image's pixels, by another reader, once the file has passed its schema."""
    if path.endswith(".tif"):
        if ".ome." in path:
            assert len(ome_types.from_tiff(path, validate=True).images) == count
        with tifffile.TiffFile(path) as file:
            return [series.asarray() for series in file.series]
    if path.endswith(".fits"):
        with fits.open(path) as file:
            file.verify("exception")
            return [np.array(unit.data) for unit in file if "UNSMMETH" in unit.header]
    if path.endswith(".npy"):
        return [np.load(path)]
    root = zarr.open_group(path, mode="r")
    groups = [
        root[image.headers["zarr_member"]] if image.headers["zarr_member"] else root
        for image in open_images(path)
    ]
    for group in groups:
        open_ome_zarr(group)
    for xml in Path(path).glob("OME/*.xml"):
        assert len(ome_types.from_xml(xml, validate=True).images) == count
    return [group["0"][:] for group in groups]


@pytest.mark.long
@pytest.mark.parametrize("name", INPUTS)
def test_nothing_is_lost_on_the_way_out(convert, data, name):
    before = open_images(data / name)
    for target in (
        "a.ome.tif",
        "b.ome.tif --compress",
        "a.tif",
        "a.ome.zarr",
        "b.ome.zarr --zarr-version 0.4",
        "a.fits",
        "a.npy",
    ):
        said, path = convert(data / name, target), target.split()[0]
        kept = before[:1] if path.endswith("npy") else before
        assert ("the first was restored" in said) == (len(kept) < len(before))
        for old, new, pixels in zip(
            kept, open_images(path), independently(path, len(kept)), strict=True
        ):
            as_stored = new.read()
            if path.endswith("zarr") and new.axes.endswith(
                "S"
            ):  # the colours are among its channels
                as_stored = np.moveaxis(as_stored, -1, -3).reshape(pixels.shape)
            assert np.array_equal(np.squeeze(as_stored), np.squeeze(pixels), equal_nan=True)
            if path.endswith("npy"):
                assert ("has no room" in said) >= bool(old.unit)
                continue
            assert new.shape.count(1) <= old.shape.count(1)
            assert new.axes == old.axes or path.endswith("zarr") or old.axes == "XYZ"
            turned = old.read().transpose([old.axes.index(a) for a in new.axes])
            assert np.array_equal(turned, new.read(), equal_nan=True)
            assert new.pixel_size == pytest.approx(old.pixel_size) and new.unit == old.unit
            assert new.time_step == pytest.approx(old.time_step) and new.position == pytest.approx(
                old.position
            )
            if len(new.channels) == len(old.channels) and "became its channels" not in said:
                looks = [
                    [(one.name, one.colour, one.transmitted) for one in x.channels]
                    for x in (old, new)
                ]
                assert looks[0] == looks[1]
                assert all(old.optics_of(n) == new.optics_of(n) for n in range(len(old.channels)))
            else:
                assert not any(one.name for one in old.channels) or "became its channels" in said


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("imagej_tunit_min.tif", {"time_step": 300}),
        ("ngff_time_day.ome.zarr", {"time_step": 2 * 86400}),
        ("ngff_z_no_unit.ome.zarr", {"pixel_size": {"Y": 0.1, "X": 0.1}}),
        ("imagej_spacing_omitted.tif", {"pixel_size": {"Z": 1, "Y": 0.1, "X": 0.1}}),
        (
            "ngff_axes_plane_row_column.ome.zarr",
            {"axes": "ZYX", "pixel_size": {"Z": 0.3, "Y": 0.1, "X": 0.1}},
        ),
        ("ome_palette.ome.tif", {"axes": "ZYX"}),
        ("ome_binaryonly_companion/b.companion.ome", {"axes": "CZYX", "shape": (2, 4, 64, 64)}),
    ],
)
def test_units_and_axes(data, name, facts):
    image = open_image(data / "formats" / name)
    assert {key: getattr(image, key) for key in facts} == facts


def test_an_axis_with_a_unit_of_its_own(tmp_path):
    fields = {"axes": "ZYX", "unit": "nm", "yunit": "um", "zunit": "mm", "spacing": 0.002}
    tifffile.imwrite(
        tmp_path / "a.tif", values((3, 8, 8)), imagej=True, resolution=(0.01, 5), metadata=fields
    )
    assert open_image(tmp_path / "a.tif").pixel_size == pytest.approx({"Z": 2, "Y": 0.2, "X": 0.1})


def test_values_keep_their_meaning(convert, data):
    signed, white, blank = (
        data / "formats" / n
        for n in ("imagej_signed16.tif", "tiff_miniswhite.tif", "fits_blank_int16.fits")
    )
    convert(signed, "a.tif")
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread(signed) - 32768.0)
    assert "c0" not in open_image("a.tif").headers["imagej"]
    convert(white, "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), 255 - tifffile.imread(white))
    convert(blank, "c.fits --dtype int16")
    assert (
        np.isnan(fits.getdata(blank)).any()
        and fits.getval("c.fits", "BITPIX", do_not_scale_image_data=True) == 16
    )
    np.testing.assert_array_equal(fits.getdata("c.fits"), fits.getdata(blank))


def test_a_psf_is_matched_by_the_names_of_its_axes(cli, data):
    image, psf = (
        data / "formats" / name for name in ("ngff_xyz_order.ome.zarr", "psf_zyx.ome.tif")
    )
    assert cli("restore -o a.ome.tif -m wiener -p weight=0.01 --psf", psf, image)[0] == 0
    expected = unsmear.restore(
        open_image(image).read().T, "wiener", psf=tifffile.imread(psf), weight=0.01
    )
    np.testing.assert_allclose(tifffile.imread("a.ome.tif"), expected.image, atol=1e-3)


@pytest.mark.parametrize("name", ["fits_psf_pixelscl.fits", "fits_psf_cdelt_no_ctype.fits"])
def test_an_oversampled_psf_is_put_on_the_images_pixels(cli, data, name):
    folder = data / "formats"
    said = cli(
        "restore -o a.fits -m wiener --save-psf p.fits --psf",
        folder / name,
        folder / "fits_image_0.36arcsec.fits",
    )[1]
    assert "resampled by 0.25" in said and fits.getval("p.fits", "PIXELSCL") == pytest.approx(0.36)
    assert fits.getdata("p.fits").shape == (9, 9)


def test_science_extensions_are_restored_and_the_rest_copied(cli, data):
    source = data / "formats/fits_mef_primary_header_extver.fits"
    assert cli("restore -o a.fits -m van-cittert", source)[0] == 0
    with fits.open(source) as old, fits.open("a.fits") as new:
        assert [np.array_equal(a.data, b.data) for a, b in zip(old, new, strict=True)] == [
            True,
            False,
            True,
            False,
        ]
        assert new[0].header["OBJECT"] == "x" and new["ERR"].verify_checksum() == 1
        assert np.array_equal(open_image(f"{source}[SCI,2]").read(), old["SCI", 2].data)
    assert cli("restore -o a.ome.tif -m van-cittert --image SCI,2", source)[0] == 0
    assert "OBJECT" in open_image("a.ome.tif").headers["ome"]


def test_one_image_can_be_chosen(cli, convert, data):
    source = data / "instruments" / LIF
    convert(source, "a.npy --image x_y_lambdaExc")
    convert(source, "b.npy --image 1")
    assert np.load("a.npy").shape == (15, 64, 64) and np.array_equal(
        np.load("a.npy"), np.load("b.npy")
    )
    assert "it has 0 (x_y_lambdaEmi)" in cli("restore -o c.npy --image 3", source)[2]


def test_a_plate_stays_a_plate_and_labels_come_along(convert, data):
    convert(data / "formats/ngff_bioformats2raw_plate.ome.zarr", "a.ome.zarr")
    assert type(open_ome_zarr(zarr.open_group("a.ome.zarr", mode="r"))).__name__ == "HCS"
    labelled = data / "formats/ngff_labels.ome.zarr"
    convert(labelled, "b.ome.zarr")
    assert np.array_equal(
        zarr.open_array("b.ome.zarr/labels/nuc/0"),
        zarr.open_array(labelled / "labels/nuc/0", mode="r"),
    )
    assert "labels" in convert(labelled, "b.ome.tif")


@pytest.mark.parametrize("name", ["ome_multifile_folder", "ome_binaryonly_companion"])
def test_a_set_of_files_is_restored_once_and_never_in_part(cli, convert, data, name):
    shutil.copytree(data / "formats" / name, "set", copy_function=shutil.copyfile)
    convert("set", "out")
    assert len(list(Path("out").glob("*.tif"))) == 1
    first, second = sorted(Path("set").glob("*.tif"))
    assert "also an input" in cli("restore -m same --overwrite -o", second, first)[2]
    Path("set").chmod(0o755)
    second.unlink()
    assert "missing" in cli("restore -m same -o a.tif", first)[2]


def test_a_spectrum_in_a_file_named_ome_is_valid_ome(convert):
    np.save("line.npy", values((50,)))
    for name in ("a.ome.tif", "a.ome.zarr"):
        convert("line.npy", name)
        assert np.array_equal(independently(name, 1)[0].ravel(), values((50,)))
    assert open_image("a.ome.tif").axes == "X"


def test_a_large_plane_is_compressed_in_tiles(convert, monkeypatch):
    monkeypatch.setattr("unsmear.io.tiff.writer.MOST_PLANE_PIXELS", 1000)
    tifffile.imwrite("big.tif", pixels := values((600, 700, 3), np.uint8))
    convert("big.tif", "a.ome.tif --compress --dtype same")
    with tifffile.TiffFile("a.ome.tif") as file:
        assert file.pages[0].is_tiled and file.pages[0].compression == 8
        assert np.array_equal(file.asarray(), pixels)
