"""Our own parsers, given spoilt files: the outcome is an image or one of our errors, and nothing else."""

import os
import random
import re
import zlib

import numpy as np
import pytest
import tifffile

from tests.io import writers
from tests.io.helpers import RECORD, values
from unsmear import UnsmearError
from unsmear.cli.info import show_info
from unsmear.io import create_image, open_images
from unsmear.io.formats import output_suffix

STACK = values((2, 3, 8, 9))
WORDS = [
    b"", b"0", b"-1", b"1", b"3", b"0.5", b"1e-320", b"1e308", b"1e999", b"nan", b"inf", b"x", b"true",
    b"65536", b"4294967296", b"9" * 30, b"\0", b"\xff", b"\x1b", b'"', b"'", b"=", b":", b",", b"\n", b"\t",
    "²".encode(), b"[]", b"{}", b"null",
]  # fmt: skip
INTEGERS = [0, 1, 2, 3, 12, 100, 401, 65536, 2**31 - 1, 2**31, 2**32 - 1, 0x7F800000, 0x7FC00000]
KEYWORDS = "".join(
    f'<FITSKeyword name="{name}" value="{value}" comment="why"/>'
    for name, value in {
        "XPIXSZ": 3.76, "FOCALLEN": 550, "BAYERPAT": "'RGGB'", "XBAYROFF": 1, "GAIN": 2, "HISTORY": "",
        "CTYPE1": "'RA---TAN'", "CTYPE2": "'DEC--TAN'", "CD1_1": 0.001, "CD2_2": 0.001, "UNSMAXES": "'YX'",
    }.items()
)  # fmt: skip
PROPERTY = '<Property id="A:B" type="F64Vector" length="1" location="inline:base64">AAAAAAAA8D8=</Property>'
FACTS = '{"optics": {"pinhole": 1}, "channels": [{"name": "a", "emission": 500}, {}], "position": {"X": 1}}'
IMAGEJ = {
    "axes": "ZCYX", "unit": "um", "spacing": 0.5, "finterval": 2, "tunit": "min", "cf": 0, "c0": -32768, "c1": 1,
    "Info": f"Numerical Aperture = 1.4\nPinholeAiry = 1\nModality = confocal\nunsmear image = {FACTS}",
}  # fmt: skip


def packed_xisf(path):
    block, plain = zlib.compress(STACK[0].tobytes()), STACK[0].nbytes
    packing = {"compression": f"zlib+sh:{plain}:2", "subblocks": f"{len(block)},{plain}"}
    writers.xisf(path, block, PROPERTY, geometry="9:8:3", sampleFormat="UInt16", **packing)


def plain_xisf(path):
    block = STACK[0, 0].astype("<f4").tobytes()
    writers.xisf(path, block, KEYWORDS, geometry="9:8:1", sampleFormat="Float32", bounds="0:1")


def imagej(path):
    """Its text is spoilt, and the rest of the TIFF is tifffile's to parse."""
    tifffile.imwrite(path, STACK.swapaxes(0, 1), imagej=True, resolution=(9, 9), metadata=IMAGEJ)


SEEDS = {
    "a.ics": lambda path: writers.ics(path, STACK),
    "packed.ics": lambda path: writers.ics(path, STACK, packed=True, software="SVI"),
    "a.mrc": lambda path: writers.mrc(path, STACK[0]),
    "a.ser": lambda path: writers.ser(path, STACK[0], colour=8, interval=0.01),
    "a.xisf": plain_xisf,
    "packed.xisf": packed_xisf,
    "a.tif": imagej,
    "a.csv": lambda path: path.write_text(
        "# title\nnm;a;b\n" + "".join(f"{400 + n};{n % 3},5;1e{n}\n" for n in range(8))
    ),
}


def with_other_words(text, dice):
    for _ in range(dice.randint(1, 3)):
        start, stop = dice.choice([m.span() for m in re.finditer(rb"[\w.-]+", text)] or [(0, 0)])
        other = dice.choice(WORDS if dice.random() < 0.8 else re.findall(rb"\w+", text) or WORDS)
        text = text[:start] + other + text[stop:]
    return text


def with_other_bytes(content, dice):
    """Most headers are words of four bytes, which in SER start at 14."""
    content = bytearray(content)
    for _ in range(dice.randint(1, 3)):
        at = 2 * dice.randrange(min(len(content) // 2, dice.choice((24, 112, 10**4))))
        word = dice.choice([*INTEGERS, dice.getrandbits(32)])
        content[at : at + 4] = word.to_bytes(4, "little")
    return content[: dice.randrange(len(content))] if dice.random() < 0.1 else content


def spoil(path, sound, dice):
    path.write_bytes(sound)
    if path.suffix == ".tif":
        if dice.random() < 0.3:
            info = with_other_words(IMAGEJ["Info"].encode(), dice).decode("latin-1")
            tifffile.imwrite(path, STACK[:, :2], imagej=True, metadata=IMAGEJ | {"Info": info})
        else:
            tifffile.tiffcomment(path, with_other_words(tifffile.tiffcomment(path).encode(), dice))
    elif path.suffix in (".mrc", ".ser") or dice.random() < 0.25:
        path.write_bytes(with_other_bytes(sound, dice))
    elif path.suffix == ".xisf":
        before, image, rest = sound[16:4096].rstrip(b"\0").partition(b"<Image ")
        # Only values are changed, so that the XML stays well formed and reaches our own code.
        pieces = re.split(rb'((?<==")[^"]*)', rest)
        for n in dice.sample(range(1, len(pieces), 2), dice.randint(1, 2)):
            pieces[n] = with_other_words(pieces[n], dice)
        xml = before + image + b"".join(pieces)
        start = sound[:8] + len(xml).to_bytes(8, "little") + xml
        path.write_bytes(start.ljust(4096, b"\0") + sound[4096:])
    else:
        header, end, pixels = sound.partition(b"\nend")
        path.write_bytes(with_other_words(header, dice) + end + pixels)


def use(path):
    """What opens must also be described, read, and written with its metadata."""
    show_info([path])
    for image in open_images(path):
        pixels = image.read()
        assert pixels.shape == image.shape and len(set(image.axes)) == pixels.ndim
        for suffix in {output_suffix(path), ".fits"}:
            target = path.with_name(f"out{suffix}")
            with create_image(target, image, np.float32, RECORD) as stored:
                stored[(slice(None),) * pixels.ndim] = np.zeros(pixels.shape, np.float32)


@pytest.mark.parametrize(
    "rounds", [15, pytest.param(int(os.environ.get("FUZZ_ROUNDS", 400)), marks=pytest.mark.long)]
)
@pytest.mark.parametrize("name", SEEDS)
def test_a_spoilt_file_gives_an_image_or_our_own_error(tmp_path, monkeypatch, name, rounds):
    monkeypatch.setattr("unsmear.core.atomic.sync", lambda _: None)
    path = tmp_path / name
    SEEDS[name](path)
    sound, opened = path.read_bytes(), 0
    for number in range(rounds):
        spoil(path, sound, random.Random(f"{name} {rounds} {number}"))
        try:
            use(path)
            opened += 1
        except UnsmearError as error:
            # That message stands for an exception which the reader did not expect.
            assert "may well be sound" not in str(error), number
    assert opened
