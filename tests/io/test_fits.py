import gzip

import numpy as np
import pytest
from astropy.io import fits

from tests.io.helpers import copy, values
from unsmear import UnsmearError
from unsmear.io import open_image

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4, "CRVAL1": 80.0}


@pytest.mark.parametrize("suffix", [".fits", ".FIT", ".fits.gz", ".fits.bz2"])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_the_first_image_is_replaced_and_the_rest_carried_over(tmp_path, suffix, kind):
    if kind is fits.CompImageHDU and suffix.endswith(("gz", "bz2")):
        suffix = ".fits.fz"
    pixels = values((30, 40)) * 250
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1, 2])])
    hdus = [
        fits.PrimaryHDU(),
        table,
        kind(pixels, fits.Header(SKY), name="SCI"),
        fits.ImageHDU(pixels + 1, name="ERR"),
    ]
    fits.HDUList(hdus).writeto(tmp_path / f"in{suffix}", checksum=True)
    target = tmp_path / f"out{suffix.removesuffix('.fz')}"
    assert copy(tmp_path / f"in{suffix}", target).pixel_size == pytest.approx(
        {"X": 0.36, "Y": 0.36}
    )
    with fits.open(target) as file:
        file.verify("exception")
        assert np.array_equal(file["SCI"].data, pixels) and np.array_equal(
            file["ERR"].data, pixels + 1
        )
        assert list(file[1].data["a"]) == [1, 2] and file["ERR"].verify_checksum() == 1
        header = file["SCI"].header
        assert header["CRVAL1"] == 80 and not {"BZERO", "CHECKSUM", "DATASUM"} & set(header)
    assert np.array_equal(open_image(f"{tmp_path}/in{suffix}[err]").read(), pixels + 1)


def test_scaling_and_blank_are_applied(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[1, 2], [-99, 4]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    hdu.writeto(tmp_path / "in.fits")
    copy(tmp_path / "in.fits", tmp_path / "out.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "out.fits"), [[10.5, 11], [np.nan, 12]])


def test_unsigned_output(tmp_path):
    fits.writeto(tmp_path / "in.fits", values((5, 6)) * 250)
    assert copy(tmp_path / "in.fits", tmp_path / "out.fits", np.uint16).data.dtype == np.uint16
    assert np.array_equal(fits.getdata(tmp_path / "out.fits"), values((5, 6)) * 250)


def test_a_cube_is_looped_over_and_keeps_its_axes_of_length_one(tmp_path):
    fits.writeto(tmp_path / "in.fits", values((1, 6, 9, 8), np.float32))
    image = copy(tmp_path / "in.fits", tmp_path / "out.fits")
    assert (image.axes, image.shape) == ("CTYX", (1, 6, 9, 8))


@pytest.mark.parametrize("length", [0, 1000, 2880, 5000])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncation_is_named(tmp_path, length, pack):
    fits.writeto(tmp_path / "a.fits", values((60, 60)))
    (tmp_path / "a.fits").write_bytes(pack((tmp_path / "a.fits").read_bytes()[:length]))
    with pytest.raises(UnsmearError, match="truncated"):
        open_image(tmp_path / "a.fits")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_absurd_size_is_refused(tmp_path, pack):
    header = fits.PrimaryHDU(values((2, 2))).header
    header["NAXIS1"] = header["NAXIS2"] = 10**6
    (tmp_path / "a.fits").write_bytes(pack(header.tostring().encode() + bytes(2880)))
    with pytest.raises(UnsmearError, match=r"promises|would unpack"):
        open_image(tmp_path / "a.fits")


def test_a_header_that_breaks_the_standard_is_carried_over(tmp_path):
    fits.writeto(
        tmp_path / "in.fits", values((5, 6)), fits.Header({"OBSERVER": "Rene", "DATE-OBS": "x"})
    )
    content = (tmp_path / "in.fits").read_bytes().replace(b"Rene", b"Ren\xe9")
    (tmp_path / "in.fits").write_bytes(content.replace(b"'x       '", b"1/2/99    "))
    assert "1/2/99" in copy(tmp_path / "in.fits", tmp_path / "out.fits").header_text()
