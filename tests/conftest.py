import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import settings

from tests import scenes
from unsmear.cli.app import main

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real images."""
    folder = Path(os.environ.get("UNSMEAR_DATA", ""))
    if not (folder / "astronomy").is_dir():
        pytest.skip("set UNSMEAR_DATA to the folder of real images (see docs/development.md)")
    return folder.resolve()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in a folder with in.tif and psf.tif; gives (status, output, errors)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    psf = scenes.gaussian(1.5)
    blurred = scenes.photograph(scenes.picture(size=160), psf)[1]
    tifffile.imwrite("in.tif", (30 * blurred).astype(np.uint16))
    tifffile.imwrite("psf.tif", psf.astype(np.float32))

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["unsmear", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI: {report.longrepr}"
    return report
