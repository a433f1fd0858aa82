"""Plugins take part in `auto` through `propose`."""

from dataclasses import dataclass

import numpy as np
import pytest

import unsmear
from tests import fluorescence, scenes
from tests.scenes import isnr
from unsmear import simulate
from unsmear.core import registry
from unsmear.testing import check_restorer

ODD = scenes.unit(np.pad(scenes.streak(11, 20), 1) + scenes.streak(13, 100))


def plugin(proposals):
    @dataclass(frozen=True)
    class Plugin:
        def fit(self, sample, context):
            return unsmear.Model()

        def apply(self, tile, model, context):
            return tile.copy()

        def propose(self, sample, context):
            return proposals(sample)

    return Plugin


@pytest.fixture
def install(monkeypatch):
    installed = registry.restorers()
    return lambda cls: monkeypatch.setattr(registry, "restorers", lambda: installed | {"mine": cls})


@pytest.mark.long
@pytest.mark.parametrize("kind", ["fluorescence", "photograph"])
def test_the_right_proposal_is_as_good_as_a_given_psf(install, kind):
    if kind == "photograph":
        truth, image = scenes.photograph(scenes.picture(size=256), ODD, 35)
    else:
        seen = simulate.observe("filaments", (192, 192), ODD)
        truth, image = seen.truth, seen.image
    install(plugin(lambda _: [scenes.gaussian(5), ODD]))
    result, given = unsmear.restore(image), unsmear.restore(image, psf=ODD)
    assert result.report.diagnostics["chosen"] == "mine"
    assert isnr(truth, image, result.image) > isnr(truth, image, given.image) - 1


@pytest.mark.parametrize(
    "proposals",
    [
        lambda _: 1 / 0,
        lambda _: ["a PSF"],
        lambda _: [np.full((5, 5), np.nan)],
        lambda _: [np.ones((3, 3, 3))],
        lambda _: [np.random.default_rng(0).random((15, 15)), scenes.disk(9)],
        lambda sample: sample.fill(0),
    ],
)
def test_nonsense_costs_a_note_at_most(install, proposals):
    image = fluorescence.observed("filaments", shape=(96, 96)).image
    alone = unsmear.restore(image)
    install(plugin(proposals))
    result = unsmear.restore(image)
    assert result.report.verdict == "restored" and np.array_equal(result.image, alone.image)


@pytest.mark.parametrize(
    ("proposals", "fault"),
    [
        (lambda _: [np.full((5, 5), np.nan)], "usable"),
        (lambda _: np.ones((3, 3)), "yield"),
        (lambda sample: sample.fill(0), "untouched"),
    ],
)
def test_the_check_names_a_bad_proposer(proposals, fault):
    with pytest.raises(AssertionError, match=fault):
        check_restorer(plugin(proposals), scenes.picture(size=64))
