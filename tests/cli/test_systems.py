"""What differs on Windows, or where little can be written. Their refusals are imitated here."""

import os
import tempfile
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import zarr

from unsmear.batch.saving import save_image
from unsmear.core import atomic
from unsmear.core.errors import FileError
from unsmear.io import Image, open_image
from unsmear.numerics import compiled


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_is_waited_for_or_named(tmp_path, monkeypatch, refusals):
    left, replace = list(range(refusals)), Path.replace

    def in_use(draft, path):
        if left and left.pop() is not None:
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    def write():
        with atomic.atomic_path(tmp_path / "a.csv") as draft:
            draft.write_text("new")

    monkeypatch.setattr(atomic, "WINDOWS", True)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    monkeypatch.setattr(Path, "replace", in_use)
    (tmp_path / "a.csv").write_text("old")
    if refusals > len(atomic.WAITS):
        with pytest.raises(FileError, match="another program has it open"):
            write()
    else:
        write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old" if left else "new"]


@pytest.fixture
def windows(monkeypatch):
    """Renames go by Windows' rules, and a scanner holds each name once. Gives names to hold for good."""
    seen, held = set(), set()

    def guarded(move, replaces):
        def attempt(source, target, **options):
            if Path(source).name in held or target not in seen:
                seen.add(target)
                raise PermissionError(13, "Access is denied")
            if os.path.isdir(target) or (os.path.exists(target) and not replaces):  # noqa: PTH110, PTH112
                raise FileExistsError(17, "Cannot create a file when that file already exists")
            move(source, target, **options)

        return attempt

    monkeypatch.setattr(atomic, "WINDOWS", True)
    monkeypatch.setattr(atomic, "WAITS", (0,) * 20)
    monkeypatch.setattr(atomic, "LONGEST_PATH", 4096)
    monkeypatch.setattr(os, "rename", guarded(os.rename, False))
    monkeypatch.setattr(os, "replace", guarded(os.replace, True))
    return held


@pytest.mark.long
@pytest.mark.parametrize("output", ["a.ome.zarr", "a.tif --compress", "a.fits.gz"])
def test_an_output_is_written_and_replaced_under_a_virus_scanner(cli, windows, output):
    for steps in (1, 2):
        line = f"restore in.tif -m van-cittert -p iterations={steps} --overwrite -o {output}"
        assert cli(line)[::2] == (0, "")
    assert {path.name for path in Path().iterdir()} == {"in.tif", "psf.tif", output.split()[0]}


@pytest.mark.parametrize("name", ["a.zarr", "new"])
def test_a_zarr_that_cannot_be_replaced_stays_as_it_was(tmp_path, windows, name):
    path = tmp_path / "a.zarr"
    save_image(path, Image(np.ones((4, 4)), "YX"), "{}")
    windows.add(name)
    with pytest.raises(FileError, match="another program has it open"):
        save_image(path, Image(np.zeros((4, 4)), "YX"), "{}")
    assert list(tmp_path.iterdir()) == [path] and open_image(path).read().all()


@pytest.mark.long
def test_a_batch_keeps_the_old_zarr_until_the_new_one_has_its_name(cli, windows):
    line = "restore in.tif -m van-cittert --overwrite -o a.zarr -p"
    cli(line, "iterations=1")
    old = open_image("a.zarr").read()
    windows.add("image")
    assert "another program has it open" in cli(line, "iterations=3")[2]
    assert np.array_equal(open_image("a.zarr").read(), old)
    windows.clear()
    assert "resumed" in cli(line, "iterations=3")[1]
    assert not np.array_equal(open_image("a.zarr").read(), old)


@pytest.mark.long
def test_a_plate_keeps_its_wells_where_paths_have_backslashes(cli, data, monkeypatch):
    monkeypatch.setattr("unsmear.io.ome.zarr_writer.Path", PureWindowsPath)
    source = data / "formats/ngff_bioformats2raw_plate.ome.zarr"
    assert cli("restore -m van-cittert -p iterations=1 -o a.ome.zarr", source)[0] == 0
    well = open_image(source).name.rpartition("/")[0]
    assert "/" in well and "well" in str(dict(zarr.open_group(f"a.ome.zarr/{well}").attrs))


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (r"C:\data\a.tif", r"\\?\C:\data\a.tif"),
        (r"\\server\share\a.tif", r"\\?\UNC\server\share\a.tif"),
        (r"\\?\C:\a.tif", r"\\?\C:\a.tif"),
    ],
)
def test_a_long_path_gets_its_extended_form(path, expected):
    assert atomic.extended(path) == expected


def double(number):
    return 2 * number


@pytest.fixture
def no_cache(tmp_path, monkeypatch):
    """Neither the package's folder nor the user's can be written."""
    from numba.core import caching, config

    usual = caching._CacheLocator.ensure_cache_path

    def ensure(locator):
        if not locator.get_cache_path().startswith(str(tmp_path)):
            raise PermissionError
        usual(locator)

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", ensure)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.mark.long
@pytest.mark.usefixtures("no_cache")
def test_compiled_code_is_kept_among_the_temporary_files(tmp_path):
    first, second = compiled._compile(double), compiled._compile(double)
    assert first(2) == second(2) == 4
    assert not first.stats.cache_hits and second.stats.cache_hits


@pytest.mark.long
@pytest.mark.skipif(os.name == "nt", reason="each user has their own temporary folder")
@pytest.mark.usefixtures("no_cache")
def test_a_cache_that_others_can_write_is_not_used_and_that_is_said():
    (folder := compiled._private_folder()).chmod(0o777)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert compiled.compiled(double)(2) == 4
    assert not any(folder.iterdir())
