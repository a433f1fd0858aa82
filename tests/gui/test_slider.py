"""A move of the sharpness slider only applies the preview's model again."""

import numpy as np
import pytest
from napari.components import ViewerModel

from tests import scenes
from unsmear.gui.session import Session

REGION = np.s_[4:44, 4:44]


@pytest.mark.long
def test_only_a_move_of_the_slider_keeps_the_model_of_a_preview():
    viewer, values = ViewerModel(), {"psf": scenes.gaussian(1.5)}
    viewer.add_image(scenes.mirrored(scenes.picture(size=64), values["psf"]))
    session = Session(viewer)
    session.method = "photon"
    session.look(previewing=True)
    plan = session.plan(values)
    session.previewed(plan, REGION, first := plan.preview(REGION, None, None, None))
    assert session.adjustable(plan, REGION) is None
    session.sharpness = 1.5
    plan = session.plan(values)
    assert session.adjustable(plan, np.s_[0:40, 4:44]) is None
    assert session.adjustable(session.plan({"psf": scenes.gaussian(2)}), REGION) is None
    again = plan.preview_again(REGION, session.adjustable(plan, REGION), None, None)
    assert np.array_equal(again.images, plan.preview(REGION, None, None, None).images)
    assert not np.allclose(again.images, first.images)
