import sys

import numpy as np
import pytest
import tifffile

from tests import scenes
from unsmear.cli.app import main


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
