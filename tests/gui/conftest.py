import os

import pytest

from tests import scenes

if not os.environ.get("DISPLAY"):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture(scope="session", autouse=True)
def qt_loads():
    try:
        import PySide6.QtWidgets  # noqa: F401
    except ImportError as error:
        pytest.skip(f"Qt needs system libraries (see docs/development.md): {error}")


@pytest.fixture
def blurred():
    return scenes.photograph(scenes.picture(size=200), scenes.gaussian(1.5))[1]


@pytest.fixture
def viewer(qtbot, blurred):
    """napari's model of a viewer, which needs no display."""
    from napari.components import ViewerModel

    model = ViewerModel()
    model.add_image(
        blurred,
        name="cells",
        scale=(0.5, 0.5),
        translate=(3, 4),
        colormap="green",
        contrast_limits=(5, 200),
    )
    model.add_image(scenes.gaussian(1.5), name="psf")
    return model


@pytest.fixture
def dock(qtbot, viewer):
    from unsmear.gui.dock import Dock

    made = Dock(viewer)
    made.show()
    yield made
    made.worker.cancel()
