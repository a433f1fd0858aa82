from pathlib import Path

import pytest

from unsmear import UnsmearError
from unsmear.io.libraries import library


def test_a_missing_library_is_told_from_a_broken_one(tmp_path, monkeypatch):
    (tmp_path / "broken_reader.py").write_text("import its_lost_helper")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(UnsmearError, match="needs an extra"):
        library("absent_reader", Path("a.czi"))
    with pytest.raises(UnsmearError, match=r"fails to load.*its_lost_helper"):
        library("broken_reader", Path("a.czi"))
