"""XISF, against files and parsing laid out by its specification."""

import base64
import hashlib
import zlib
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from tests.io import writers
from tests.io.helpers import values
from unsmear import UnsmearError
from unsmear.io import open_image, open_images

COLOURS = values((3, 8, 9))
LAYOUT = {"geometry": "9:8:3", "sampleFormat": "UInt16", "colorSpace": "RGB"}
PACKERS = {"zlib": zlib.compress, "lz4": imagecodecs.lz4_encode, "zstd": imagecodecs.zstd_encode}


def parsed(path):
    """The first image's element and its pixels, as CYX."""
    content = Path(path).read_bytes()
    assert content[:8] == b"XISF0100" and content[12:16] == bytes(4)
    root = ElementTree.fromstring(content[16 : 16 + int.from_bytes(content[8:12], "little")])
    node = root.find("{http://www.pixinsight.com/xisf}Image")
    start, length = map(int, node.get("location").split(":")[1:])
    shape = [int(n) for n in node.get("geometry").split(":")[::-1]]
    pixels = np.frombuffer(content[start : start + length], node.get("sampleFormat").lower())
    return node, pixels.reshape(shape)


def solution(name, *numbers):
    kind = 'F64Vector" length="2' if len(numbers) == 2 else 'F64Matrix" rows="2" columns="2'
    text = base64.b64encode(np.array(numbers, "<f8").tobytes()).decode()
    start = f'<Property id="PCL:AstrometricSolution:{name}" type="{kind}" location="inline:base64">'
    return f"{start}{text}</Property>"


@pytest.mark.parametrize("codec", PACKERS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_packed_blocks(tmp_path, codec, shuffled):
    stored = COLOURS.view(np.uint8).reshape(-1, 2)
    block = PACKERS[codec]((stored.T if shuffled else stored).tobytes())
    packing = f"{codec}+sh:{stored.size}:2" if shuffled else f"{codec}:{stored.size}"
    writers.xisf(tmp_path / "a.xisf", block, compression=packing, **LAYOUT)
    assert np.array_equal(open_image(tmp_path / "a.xisf").read(), COLOURS)


def test_interleaved_big_endian_and_embedded_pixels(tmp_path):
    block = np.moveaxis(COLOURS, 0, -1).astype(">u2").tobytes()
    writers.xisf(tmp_path / "a.xisf", block, pixelStorage="Normal", byteOrder="big", **LAYOUT)
    within = f'<Data encoding="hex">{COLOURS.tobytes().hex()}</Data>'
    writers.xisf(tmp_path / "b.xisf", b"", within, location="embedded", **LAYOUT)
    for image in map(open_image, tmp_path.glob("?.xisf")):
        assert image.axes == "CYX" and np.array_equal(image.read(), COLOURS)


def test_a_checksum_is_checked(tmp_path):
    block, path = COLOURS.tobytes(), tmp_path / "a.xisf"
    checksum = f"sha-1:{hashlib.sha1(block).hexdigest()}"
    writers.xisf(path, block, checksum=checksum, **LAYOUT)
    assert open_image(path).shape == COLOURS.shape
    writers.xisf(path, block[::-1], checksum=checksum, **LAYOUT)
    with pytest.raises(UnsmearError, match="checksum"):
        open_image(path)


def test_keywords_and_astrometry_come_along(convert):
    within = (
        """<FITSKeyword name="OBJECT" value="'Barnard''s loop'" comment=""/>"""
        '<FITSKeyword name="EGAIN" value="0.25" comment="e-/ADU"/>'
        '<ColorFilterArray pattern="GRBG" width="2" height="2"/>'
        + solution("ReferenceCelestialCoordinates", 84, -3)
        + solution("ReferenceImageCoordinates", 4.5, 2.5)
        + solution("LinearTransformationMatrix", 0, -5e-4, 5e-4, 0)
    )
    layout = {"geometry": "9:8:1", "sampleFormat": "UInt16"}
    writers.xisf(Path("in.xisf"), COLOURS[0].tobytes(), within, **layout)
    convert("in.xisf", "a.xisf --no-mosaic")
    convert("a.xisf", "a.fits --no-mosaic")
    for image in map(open_image, ("in.xisf", "a.xisf", "a.fits")):
        assert image.pixel_size == pytest.approx({"X": 1.8, "Y": 1.8})
        assert (image.mosaic, image.camera) == ("GRBG", {"gain": 0.25})
    header = fits.getheader("a.fits")
    assert header["OBJECT"] == "Barnard's loop"
    # XISF's coordinates count from a pixel's corner.
    assert WCS(header).pixel_to_world_values(4, 2) == pytest.approx((84, -3))


def test_a_fits_keeps_its_place_on_the_sky(convert, data):
    source = data / "astronomy/gc_msx_e.fits"
    convert(source, "a.xisf")
    convert("a.xisf", "a.fits")
    assert np.array_equal(parsed("a.xisf")[1][0], fits.getdata(source).astype(np.float32))
    before, after = (WCS(fits.getheader(name)) for name in (source, "a.fits"))
    np.testing.assert_allclose(*(sky.pixel_to_world_values(9, 70) for sky in (before, after)))


def test_a_solution_in_keywords_is_also_written_as_properties(convert):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 5, "CRPIX2": 3, "CDELT1": -1e-3}
    fits.writeto("in.fits", COLOURS[0], fits.Header(cards | {"CDELT2": 1e-3}))
    convert("in.fits", "a.xisf")
    node = parsed("a.xisf")[0].find("*[@id='PCL:AstrometricSolution:ReferenceImageCoordinates']")
    assert np.frombuffer(base64.b64decode(node.text)).tolist() == [4.5, 2.5]


def test_the_bounds_hold_the_sharpened_stars(cli, data):
    assert (
        cli("restore -o a.xisf -m van-cittert", data / "nuisances/pixinsight_master.xisf")[0] == 0
    )
    node, pixels = parsed("a.xisf")
    low, high = map(float, node.get("bounds").split(":"))
    assert pixels.shape == (1, 256, 256) and low <= pixels.min() and pixels.max() <= high
    assert np.array_equal(open_image("a.xisf").read(), pixels[0])


def test_colours_and_several_images_but_no_stack(cli, convert, data):
    np.save("colour.npy", np.moveaxis(COLOURS, 0, -1))
    convert("colour.npy", "a.xisf --dtype same")
    node, pixels = parsed("a.xisf")
    assert node.get("colorSpace") == "RGB" and np.array_equal(pixels, COLOURS)
    assert np.array_equal(open_image("a.xisf").read(), np.load("colour.npy"))
    convert(source := data / "formats/fits_mef_primary_header_extver.fits", "b.xisf")
    for old, new in zip(open_images(source), open_images("b.xisf"), strict=True):
        assert np.array_equal(old.read(), new.read())
    assert "XISF holds one plane" in cli("restore -o c.xisf", data / "instruments/toxo.dv")[2]
