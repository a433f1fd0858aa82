"""Small files that would cost much, and outputs that the disk has no room for."""

import shutil
import tracemalloc
from pathlib import Path

import pytest

from unsmear.cli.terminal import harmless
from unsmear.io.limits import OverLimit
from unsmear.io.nested import parse_settings, parse_xml


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("recipe_deep_arrays.toml", "nested more than 100 deep"),
        ("recipe_long_int.toml", "more than 18 digits"),
        ("ome_deep_xml.ome.tif", "nested more than 100 deep"),
        ("ome_claims_1e8_planes.ome.tif", "claims 100,000,000 planes"),
        ("czi_two_tiles_far_apart.czi", "so far apart"),
    ],
)
def test_one_line_little_memory_and_no_output(cli, data, name, cause):
    line, before = "run" if name.endswith("toml") else "restore -o a.ome.tif", set(Path().iterdir())
    tracemalloc.start()
    status, _, errors = cli(line, data / "exchange" / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 1 and errors.count("\n") == 1 and cause in errors
    assert peak < 100e6 and set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_settings, "a" + ".a" * 5000 + " = 1"),
        (parse_settings, "a = " + "{b = " * 150 + "1" + "}" * 150),
        (parse_settings, "a = 0x" + "f" * 5000),
        (lambda text: parse_settings(text, as_json=True), "[" * 10**5),
        (parse_xml, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    ],
    ids=["dotted key", "tables", "hexadecimal", "JSON", "entities"],
)
def test_other_ways_to_nest_and_expand(parse, text):
    with pytest.raises(OverLimit):
        parse(text)


@pytest.mark.parametrize("target", ["a.ome.tif", "a.fits", "a.xisf", "a.ome.zarr"])
def test_an_output_that_the_disk_cannot_hold_is_not_begun(cli, monkeypatch, target):
    nearly_full, before = shutil.disk_usage(".")._replace(free=10_000), set(Path().iterdir())
    monkeypatch.setattr("shutil.disk_usage", lambda _: nearly_full)
    status, _, errors = cli(f"restore in.tif -m van-cittert -o {target}")
    assert status == 1 and "the disk has 0.0 MB free" in errors and set(Path().iterdir()) == before


def test_escape_bytes_in_a_name_are_spelt_out(cli, data):
    shutil.copyfile(data / "exchange/imagej_label_with_escapes.tif", "a\x1b[2J.tif")
    said = cli("info a\x1b[2J.tif")[1] + cli("restore a\x1b[2J.tif -m van-cittert -o \a.tif")[1]
    said += cli("info absent\x1b[2J.tif")[2]
    assert r"absent\x1b[2J" in said
    assert r"\x1b[31mRED" in said and "[bold red]x[/nope]" in said
    assert all(letter.isprintable() or letter == "\n" for letter in said)
    assert harmless("µ\x9b\u202e\udcff") == r"µ\x9b\u202e\udcff"
