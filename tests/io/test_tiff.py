import numpy as np
import ome_types
import pytest
import tifffile

from tests.io.helpers import copy, values
from unsmear import UnsmearError
from unsmear.io import open_image


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True, "tile": (16, 32)},
        {"compression": "lzw", "rowsperstrip": 7, "predictor": True},
        {"compression": "zstd", "tile": (16, 16), "byteorder": ">"},
        {"metadata": None},
    ],
)
def test_regions_of_any_layout_are_read(tmp_path, options):
    pixels = values((5, 40, 50))
    tifffile.imwrite(tmp_path / "Mön image.TIF", pixels, **options)
    image = open_image(tmp_path / "Mön image.TIF")
    assert image.axes == "ZYX" and "--axes" in image.notes[0]
    assert np.array_equal(image.data[1:3, 5:30, 17:44], pixels[1:3, 5:30, 17:44])


def test_a_pyramid_is_read_at_full_resolution(tmp_path):
    pixels = values((64, 64))
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(pixels, subifds=1, tile=(16, 16))
        file.write(pixels[::2, ::2], subfiletype=1, tile=(16, 16))
    assert np.array_equal(open_image(tmp_path / "a.ome.tif").read(), pixels)


def test_ome_metadata_carries_over_as_valid_xml(tmp_path):
    names = ["α-tubulin <b>", "R&D"]
    metadata = {
        "axes": "TCZYX", "PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.065,
        "PhysicalSizeZ": 0.2, "TimeIncrement": 3, "Channel": {"Name": names, "EmissionWavelength": [520, 610]},
    }  # fmt: skip
    pixels = values((2, 2, 5, 12, 13))
    tifffile.imwrite(tmp_path / "in.ome.tif", pixels, metadata=metadata)
    image = copy(tmp_path / "in.ome.tif", tmp_path / "out.tif")
    assert image.pixel_size == pytest.approx({"X": 0.065, "Y": 0.065, "Z": 0.2})
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), pixels) and image.axes == "TCZYX"
    ome = ome_types.from_tiff(tmp_path / "out.tif", validate=True)
    channels = ome.images[0].pixels.channels
    assert [(c.name, c.emission_wavelength) for c in channels] == list(
        zip(names, (520, 610), strict=True)
    )
    assert '"method": "example"' in ome.structured_annotations[0].value and image.time_step == 3


def test_a_hyperstack_stays_a_hyperstack(tmp_path):
    metadata = {"axes": "ZCYX", "unit": "nm", "spacing": 300, "Info": "über"}
    pixels = values((5, 2, 12, 13))
    tifffile.imwrite(
        tmp_path / "in.tif", pixels, imagej=True, resolution=(0.01, 0.01), metadata=metadata
    )
    image = copy(tmp_path / "in.tif", tmp_path / "out.tif")
    assert image.axes == "ZCYX" and np.array_equal(image.read(), pixels)
    assert image.pixel_size == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.3})
    assert image.headers["imagej"]["Info"].startswith("über\nunsmear")


@pytest.mark.parametrize(
    ("shape", "axes"), [((12, 13, 3), "YXS"), ((3, 12, 13), "SYX"), ((50,), "X")]
)
def test_colour_and_spectra_keep_their_axes(tmp_path, shape, axes):
    tifffile.imwrite(tmp_path / "in.tif", values(shape), photometric="rgb" if "S" in axes else None)
    image = copy(tmp_path / "in.tif", tmp_path / "out.tif")
    assert image.axes == axes and np.array_equal(
        tifffile.imread(tmp_path / "out.tif"), values(shape)
    )


def test_pixel_size_crosses_between_formats(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", values((9, 9)), resolution=(2e4, 4e4), resolutionunit=3)
    copy(tmp_path / "in.tif", tmp_path / "a.fits")
    copy(tmp_path / "a.fits", tmp_path / "b.png", np.uint16)
    assert copy(tmp_path / "b.png", tmp_path / "c.tif").pixel_size == pytest.approx(
        {"X": 0.5, "Y": 0.25}
    )


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}]
)
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
def test_part_of_a_stack_never_passes_for_all_of_it(tmp_path, options, share):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, values((8, 60, 60)), **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(UnsmearError, match="truncated"):
        open_image(path).read()


def test_a_header_that_claims_an_absurd_size_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", values((64, 64)), compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(10**6)
    with pytest.raises(UnsmearError, match="would unpack"):
        open_image(tmp_path / "a.tif")
