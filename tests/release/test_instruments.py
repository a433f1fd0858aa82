"""The instruments that users saved in the dock with a release."""

from pathlib import Path

from unsmear.gui import presets


def test_saved_instruments_open_whole(monkeypatch):
    stored = Path(__file__).parent / "stored/042ef12"
    monkeypatch.setattr(presets, "user_config_dir", lambda *_, **__: stored)
    assert presets.load_presets() == {
        "60× oil": {"numerical_aperture": "1.4", "wavelength": "520, 610", "modality": "confocal"}
    }
