"""Files from many instruments, each against what its own header or its maker's program says."""

import shutil
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits

from tests.io import writers
from tests.io.helpers import copy, values
from unsmear import UnsmearError
from unsmear.io import open_image, open_images

# Each file's images, and the first one's axes, shape, pixel sizes from X on, and time step.
FILES = {
    "micromanager_mmstack_2_positions.ome.tif": (2, "TYX", (10, 256, 256), (5.2304, 5.2304), 5),
    "leica_las_af_export_72dpi.tif": (1, "YXS", (512, 512, 3), (), None),
    "metamorph_stk.tif": (1, "ZYX", (5, 64, 64), (3.626, 3.626, 10), None),
    "olympus_sis.tif": (2, "YXS", (101, 112, 3), (2.3928e-5, 2.3928e-5), None),
    "scanimage_30_frames.tif": (1, "TYX", (30, 64, 64), (), 0.12288),
    "imagej_frame_split_from_stack.tif": (1, "YX", (173, 173), (), None),
    "czi_zstd1_zen.czi": (1, "TZYX", (3, 6, 200, 300), (0.090577, 0.090577, 0.32), 60.08),
    "czi_time_stamps_attachment.czi": (1, "CTZYX", (2, 2, 2, 512, 512), (1.6605, 1.6605, 4), 6.046),
    "imaris_two_datasets.ims": (2, "ZYX", (8, 64, 64), (0.1, 0.1, 0.3), None),
    "emdb_map_suffix.map": (1, "ZYX", (20, 20, 20), (0.00114,) * 3, None),
    "mrc_image_stack_ispg0.mrc": (1, "TYX", (8, 64, 64), (0.1, 0.1), None),
    "ics_14_axes.ics": (1, "YX", (64, 64), (), None),
    "fits_cube_sip_roll_88.fits": (1, "TYX", (4, 64, 64), (0.05, 0.05), None),
    "hst_acs_lookup_distortion.fits.gz": (1, "YX", (100, 100), (0.04985, 0.0503), None),
    "fits_xpixsz_focallen.fits": (1, "YX", (64, 64), (206.265 * 3.76 / 550,) * 2, None),
}


@pytest.fixture
def exchange(data):
    return data / "exchange"


@pytest.mark.parametrize("name", FILES)
def test_axes_and_calibration(exchange, name):
    images, (count, axes, shape, sizes, step) = open_images(exchange / name), FILES[name]
    first = images[0]
    assert (len(images), first.axes, first.read().shape) == (count, axes, shape)
    assert first.pixel_size == pytest.approx(dict(zip("XYZ", sizes, strict=False)), rel=1e-3)
    assert first.unit == ("" if not sizes else "arcsec" if ".fits" in name else "µm")
    assert first.time_step == (step and pytest.approx(step, rel=1e-3))


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("micromanager_mmstack_2_positions.ome.tif", ["Default"]),
        ("czi_names_in_display_settings.czi", ["DAPI", "GFP"]),
        ("lsm_3_channels.lsm", ["DAPI", "FITC", "Rhodamine B"]),
    ],
)
def test_the_names_of_channels(exchange, name, channels):
    assert [one.name for one in open_image(exchange / name).channels] == channels


@pytest.mark.parametrize(
    ("name", "channel", "modality", "excitation"),
    [
        ("nd2_zstack_csu_w1.nd2", 0, "spinning-disc", 488),
        ("ics_two_photon_exphotoncnt2.ics", 0, "two-photon", 900),
        ("lsm_3_channels.lsm", 0, "confocal", 405),
        ("lsm_3_channels.lsm", 2, "confocal", 543),
    ],
)
def test_modality_and_excitation(exchange, name, channel, modality, excitation):
    facts = open_image(exchange / name).optics_of(channel)
    assert (facts["modality"], facts["excitation"]) == (modality, excitation)


def test_the_pinhole_of_an_lsm(exchange):
    with tifffile.TiffFile(exchange / "lsm_3_channels.lsm") as file:
        track = file.lsm_metadata["ScanInformation"]["Tracks"][0]
    hole = track["DetectionChannels"][0]["PinholeDiameter"] / 40  # in the sample
    facts = open_image(exchange / "lsm_3_channels.lsm").optics_of(0)
    assert facts["pinhole"] == pytest.approx(hole / (1.22 * 0.451 / 1.3), rel=0.01)


@pytest.mark.parametrize(
    ("packed", "plain"),
    [
        ("czi_zstd1_hilo.czi", "czi_uncompressed_twin.czi"),
        ("imaris_lz4.ims", "imaris_two_datasets.ims"),
    ],
)
def test_a_packed_file_has_the_pixels_of_its_twin(exchange, packed, plain):
    assert np.array_equal(*(open_image(exchange / name).read() for name in (packed, plain)))


@pytest.mark.parametrize("target", ["a.ome.tif", "a.tif", "a.ome.zarr", "a.zarr", "a.fits"])
def test_times_and_tiles_read_back_apart(convert, exchange, target):
    convert(exchange / "lif_tile_scan.lif", target)
    before, after = open_image(exchange / "lif_tile_scan.lif"), open_image(target)
    assert (before.axes, before.shape[:2]) == ("TMZCYX", (2, 4))
    order = [after.axes.index(axis) for axis in before.axes]
    assert np.array_equal(after.read().transpose(order), before.read())
    assert after.time_step == pytest.approx(before.time_step)


@pytest.mark.parametrize("axes", ["PYX", "PZYX", "MAYX", "CPYXS", "TZCEYX", "ZX"])
@pytest.mark.parametrize("target", ["a.ome.tif", "a.tif", "a.ome.zarr", "a.zarr", "a.fits"])
def test_any_axes_read_back_as_they_were_written(convert, axes, target):
    shape = [{"Y": 8, "X": 9, "S": 3}.get(axis, 2 + n % 2) for n, axis in enumerate(axes)]
    np.save("in.npy", pixels := values(shape))
    convert("in.npy", f"{target} --axes {axes}")
    image = open_image(target)
    assert image.axes == axes and np.array_equal(image.read(), pixels)


def test_micro_manager_gives_valid_ome_with_its_positions(exchange, tmp_path, convert):
    copy(exchange / "micromanager_invalid_instrument_id.ome.tif", tmp_path / "a.ome.tif")
    assert ome_types.from_tiff("a.ome.tif", validate=True).instruments
    convert(exchange / "micromanager_mmstack_2_positions.ome.tif", "b.ome.tif")
    places = [image.position["X"] for image in open_images("b.ome.tif")]
    assert places == pytest.approx([-57494.55, -58698.95])
    assert "&#" not in tifffile.tiffcomment("b.ome.tif")


def test_a_stack_that_was_cut_short_is_refused(exchange):
    with pytest.raises(UnsmearError, match="truncated"):
        open_image(exchange / "imagej_one_ifd_5_planes_cut.tif")


def test_an_stk_is_read_under_its_own_suffix(exchange, tmp_path):
    shutil.copyfile(exchange / "metamorph_stk.tif", tmp_path / "a.stk")
    assert open_image(tmp_path / "a.stk").pixel_size["Z"] == 10


@pytest.mark.parametrize(("unit", "size"), [("cm", 5), ("mm", 0.5), ("inch", 12.7)])
def test_imagej_calibrated_in_a_large_unit(tmp_path, unit, size):
    options = {"imagej": True, "resolution": (2000, 2000), "metadata": {"unit": unit}}
    tifffile.imwrite(tmp_path / "a.tif", values((8, 8)), **options)
    assert open_image(tmp_path / "a.tif").pixel_size == pytest.approx({"X": size, "Y": size})


@pytest.mark.parametrize(
    ("name", "group", "depth", "axes", "shape"),
    [
        ("a.mrc", 1, 6, "ZYX", (6, 8, 9)),
        ("a.mrc", 0, 1, "TYX", (6, 8, 9)),
        ("a.mrcs", 1, 6, "TYX", (6, 8, 9)),
        ("a.mrc", 401, 3, "TZYX", (2, 3, 8, 9)),
    ],
)
def test_mrc_volumes_and_stacks(tmp_path, name, group, depth, axes, shape):
    writers.mrc(tmp_path / name, planes := values((6, 8, 9)), group=group, depth=depth)
    image = open_image(tmp_path / name)
    assert image.axes == axes and np.array_equal(image.read(), planes[:, ::-1].reshape(shape))


def test_scanimage_volumes_lose_the_frames_of_the_flyback(tmp_path):
    settings = {
        "hChannels.channelSave": "[1;2]",
        "hStackManager.numSlices": 3,
        "hStackManager.stackZStepSize": 5,
        "hFastZ.enable": "true",
        "hFastZ.numFramesPerVolume": 4,
        "hRoiManager.scanFrameRate": 8,
    }
    frames, text = values((2, 4, 2, 8, 9)), "\n".join(f"SI.{k} = {v}" for k, v in settings.items())
    tifffile.imwrite(tmp_path / "a.tif", frames.reshape(-1, 8, 9), software=text, metadata=None)
    image = open_image(tmp_path / "a.tif")
    assert (image.axes, image.pixel_size, image.time_step) == ("TZCYX", {"Z": 5}, 0.5)
    assert np.array_equal(image.read(), frames[:, :3])


@pytest.mark.parametrize(
    ("cards", "sizes"),
    [
        ({"CD1_1": 0, "CD1_2": -2e-4, "CD2_1": 1e-4, "CD2_2": 0}, (0.36, 0.72)),
        ({"XPIXSZ": 2, "YPIXSZ": 4, "FOCALLEN": 206.265}, (2, 4)),
        ({"XPIXSZ": 2, "FOCALLEN": 206.265, "PIXSCALE": 3}, (3, 3)),
        ({"XPIXSZ": 2, "FOCALLEN": 0}, ()),
    ],
)
def test_the_pixel_scale_of_a_header_with_no_sky_coordinates(tmp_path, cards, sizes):
    fits.writeto(tmp_path / "a.fits", values((8, 8)), fits.Header(cards))
    expected = dict(zip("XY", sizes, strict=False))
    assert open_image(tmp_path / "a.fits").pixel_size == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("dtype", "target", "stored"),
    [
        ("float16", "a.npy", "float16"),
        ("float16", "a.ome.tif", "float32"),
        ("int8", "a.ome.tif", "int8"),
        ("int8", "a.fits", "int16"),
        ("uint32", "a.ome.zarr", "uint32"),
    ],
)
def test_the_same_type_or_the_least_that_holds_it(convert, dtype, target, stored):
    np.save("in.npy", pixels := values((8, 9), dtype))
    said, image = convert("in.npy", f"{target} --dtype same"), open_image(target)
    assert image.data.dtype.name == stored and np.array_equal(image.read(), pixels)
    assert (f"has no {dtype}" in said) == (stored != dtype)


def test_a_type_that_nothing_holds_is_refused_with_the_choices(cli):
    np.save("in.npy", values((8, 9), np.int32))
    errors = cli("restore in.npy -o a.png -m van-cittert --dtype same")[2]
    assert "choose one of uint8, uint16" in errors and not Path("a.png").exists()
