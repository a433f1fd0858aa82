"""What differs on Windows, or where little can be written. Their refusals are imitated here."""

import os
import tempfile
from pathlib import Path

import pytest

from unsmear.core import atomic
from unsmear.core.errors import FileError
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
