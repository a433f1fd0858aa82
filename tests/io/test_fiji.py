"""Our outputs, opened by the reader that Fiji uses."""

import math
from pathlib import Path

import numpy as np
import pytest

from tests.io import writers
from tests.io.bioformats import opened
from tests.io.helpers import values
from unsmear.io import open_images

pytestmark = pytest.mark.long

# Each input, with its options.
KINDS = [
    ("instruments/toxo.dv", ""),
    ("instruments/toxo.dv", "--compress --dtype same"),
    ("instruments/cluster.nd2", "--dtype float64"),
    ("instruments/RGB-multichannel.czi", "--dtype uint8"),
    ("instruments/xyz__multiple_images.czi", "--dtype int16"),
    ("instruments/LeicaLASX_wavelength-sweep_example.lif", ""),
    ("exchange/lif_tile_scan.lif", ""),
    ("exchange/micromanager_mmstack_2_positions.ome.tif", ""),
    ("exchange/micromanager_invalid_instrument_id.ome.tif", ""),
    ("exchange/lsm_3_channels.lsm", ""),
    ("exchange/fits_cube_sip_roll_88.fits", ""),
    ("formats/ome_planar_rgb.ome.tif", "--compress"),
    ("formats/ome_screen_plate.ome.tif", ""),
    ("formats/ngff_xyz_order.ome.zarr", ""),
    ("fluorescence/xyz_calibrated_16bit__golgi_bfa.tif", ""),
]


def as_ome(image):
    """The pixels as TCZYX, with wavelengths and tiles within time, and colours within channels."""
    groups = ("TEM", "CS", "Z")
    lengths = dict(zip(image.axes, image.shape, strict=True))
    order = [image.axes.index(axis) for axis in "".join(groups) + "YX" if axis in lengths]
    shape = [math.prod(lengths.get(axis, 1) for axis in group) for group in (*groups, "Y", "X")]
    return image.read().transpose(order).reshape(shape)


def assert_described_alike(series, image):
    assert series.pixel_size == pytest.approx(image.pixel_size if image.unit == "µm" else {})
    assert series.time_step == pytest.approx(image.time_step)
    # Bio-Formats mixes up the later names when it splits colours, in any program's files.
    names = [one.name or "" for one in image.channels][: 1 if "S" in image.axes else None]
    assert series.channels[: len(names)] == names


def test_each_kind_of_ome_tiff_opens_as_what_it_is(convert, data, monkeypatch):
    monkeypatch.setattr("unsmear.io.tiff.writer.MOST_PLANE_PIXELS", 128**2 - 1)  # in tiles
    outputs = [f"{number}.ome.tif" for number in range(len(KINDS))]
    for output, (name, options) in zip(outputs, KINDS, strict=True):
        convert(data / name, f"{output} {options}")
    for (name, _), found in zip(KINDS, opened(outputs), strict=True):
        for image, series in zip(open_images(data / name), found, strict=True):
            assert series.format == "OME-TIFF", name
            assert np.array_equal(series.pixels, as_ome(image)), name
            folded = [n for a, n in zip(image.axes, image.shape, strict=True) if a in "EM"]
            assert series.folds == (math.prod(folded), 1, 1)
            assert_described_alike(series, image)


def test_big_tiff_imagej_and_names_beyond_ascii(convert, data, monkeypatch):
    imagej = data / "formats/imagej_spacing_omitted.tif"
    convert(imagej, "imagej.tif")
    writers.imaris(Path("a.ims"), pixels := values((2, 2, 3, 8, 9)), dye="Cy5 α\n細胞 & <é>")
    monkeypatch.setattr("unsmear.io.tiff.writer._CLASSIC_BYTES", 0)
    convert("a.ims", "big.ome.tif")
    (plain,), (big,) = opened(["imagej.tif", "big.ome.tif"])
    assert np.array_equal(plain.pixels[0, 0], open_images(imagej)[0].read())
    assert plain.pixel_size == pytest.approx({"Z": 1, "Y": 0.1, "X": 0.1})
    assert np.array_equal(big.pixels, pixels) and big.channels[1] == "Cy5 α 細胞 & <é> 1"


def test_the_xml_of_an_ome_zarr_describes_its_series(convert, data):
    """Bio-Formats has no reader of Zarr's pixels. Its add-on takes the series from this XML."""
    source = data / "instruments/xyz__multiple_images.czi"
    for version in ("0.4", "0.5"):
        convert(source, f"{version}.ome.zarr --zarr-version {version}")
    for found in opened(sorted(Path().glob("*.zarr/OME/METADATA.ome.xml"))):
        for image, series in zip(open_images(source), found, strict=True):
            assert series.pixels.shape == (1, 1, *image.shape)
            assert_described_alike(series, image)


def test_a_result_lies_the_same_way_up_as_its_source(convert, data):
    writers.ics(Path("huygens.ics"), values((2, 3, 8, 9)), software="SVI-Huygens")
    writers.ics(Path("other.ics"), values((2, 3, 8, 9)))
    sources = [data / "instruments/toxo.dv", data / "exchange/emdb_map_suffix.map"]
    sources += [data / "exchange/metamorph_stk.tif", "huygens.ics", "other.ics"]
    outputs = [f"{number}.ome.tif" for number in range(len(sources))]
    for source, output in zip(sources, outputs, strict=True):
        convert(source, f"{output} --kind other")  # so that no stripes are taken out
    found = opened([*sources, *outputs])
    for (before,), (after,) in zip(found, found[len(sources) :], strict=False):
        assert np.array_equal(before.pixels, after.pixels), before.format
