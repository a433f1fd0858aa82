"""What a report says and shows suits the image, and what was given for it."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import unsmear
from tests import scenes
from unsmear import simulate
from unsmear.batch.ledger import Entry, rows_of
from unsmear.batch.recipe import load_recipe
from unsmear.io import Image
from unsmear.report.display import comparable
from unsmear.report.report import Report
from unsmear.report.slips import slips_in
from unsmear.report.summary import summary

PLANE = scenes.mirrored(scenes.picture(size=64), scenes.gaussian(1.5))
PLAIN = Report("restored", "auto", {}, 1.0, "poisson", 0.0, (3, 3), unit="µm", kind="fluorescence")


@pytest.mark.parametrize(
    "facts, said",
    [
        ({"pixel_size": (65, 65)}, "read as 65 µm. Did you mean 65nm?"),
        ({"pixel_size": (6.5, 6.5), "sampling": (65, 65)}, "divide it by the magnification"),
        ({"parameters": {"aperture": 8}}, "For 8 inches, give 203"),
        ({"pixel_size": (6.5, 6.5), "sampling": (1.2, 1.2)}, ""),
        ({"pixel_size": (65, 65), "kind": "photograph"}, ""),
        ({"parameters": {"aperture": 203}}, ""),
    ],
)
def test_a_figure_in_the_wrong_unit_is_asked_about(facts, said):
    notes = slips_in(replace(PLAIN, **facts))
    assert said in notes[0] if said else not notes


def test_sampling_says_when_no_optics_lie_behind_it():
    fitted = replace(PLAIN, sampling=(0.65, 0.65), psf_width_range=(2, 4))
    assert "from the fitted PSF" in dict(summary(fitted))["Sampling"]
    known = replace(fitted, diagnostics={"sampling": fitted.sampling})
    assert "PSF" not in dict(summary(known))["Sampling"]


@pytest.mark.parametrize("kind, word", [("planet", "telescope"), ("fluorescence", "objective")])
def test_advice_on_a_wrong_psf_suits_the_kind(kind, word):
    report = unsmear.restore(PLANE, "wiener", psf=scenes.gaussian(4), kind=kind).report
    assert f"must be for the same {word}" in " ".join(report.warnings)


@pytest.mark.parametrize("growth, dimmed", [(30, 30), (1.5, 1)])
def test_a_far_brighter_result_gets_a_grey_scale_of_its_own(growth, dimmed):
    context = SimpleNamespace(sky=None)
    seen = SimpleNamespace(before=PLANE, after=growth * PLANE, context=context, star_width=None)
    *pair, (black, white), factor = comparable(seen)
    assert factor == pytest.approx(dimmed)
    assert all(0.7 < (np.quantile(one, 0.999) - black) / (white - black) < 1.3 for one in pair)


def test_a_file_that_failed_is_not_said_to_differ():
    states = ["restored", "restored", "FAILED", "doubtful"]
    rows = rows_of([Entry(Path(f"{n}.tif"), state, "") for n, state in enumerate(states)])
    assert [bool(row["differs"]) for row in rows] == [False, False, False, True]


def test_a_recipe_may_be_pasted_from_a_web_page(tmp_path):
    np.save(tmp_path / "a\xa0b.npy", PLANE)
    text = 'version =\xa01\ninputs = "a\xa0b.npy"\nkind = "Deep sky"\n[output]\nfolder = "out"'
    (path := tmp_path / "recipe.toml").write_text(text, encoding="utf-8")
    batch = load_recipe(path)[0]
    assert batch.inputs[0].name == "a\xa0b.npy"
    assert batch.request.stated(Image(PLANE, "YX")).kind == "deep-sky"
    path.write_text(text.replace("kind", 'skew = "30"\nkind'), encoding="utf-8")
    with pytest.raises(unsmear.UnsmearError, match="Write 30 without quotes"):
        load_recipe(path)


@pytest.mark.long
def test_a_planet_s_colours_are_named_and_it_gets_no_microscope_s_advice():
    disc = simulate.Camera(photons=20_000).record(simulate.planet((128, 128)), simulate.moffat(3))
    report = unsmear.restore(np.dstack([disc.image] * 3), kind="planet", aperture=8).report
    rows = summary(report)
    assert [label for label, _ in rows[:3]] == ["Red", "Green", "Blue"]
    assert "inches" in report.notes[0] and not report.name
    assert not re.search("Channel|objective|without it", str(rows))
