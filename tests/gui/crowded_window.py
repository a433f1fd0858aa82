"""In a real window, fill the dock with all the controls and warnings that it can have at once.

Screenshots are saved in the FOLDER that is named.
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from window import check_that_it_fits, click, type_into, wait

from unsmear.gui.launch import open_viewer

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    scene = ndimage.gaussian_filter(
        np.random.default_rng(0).random((2, 8, 48, 96)) ** 30, (0, 0, 2, 2)
    )
    scan = np.stack([np.roll(scene, 3 * z, -1)[..., :64] for z in range(8)], 2)
    pixel = {"PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    metadata = {"axes": "TCZYX", "PhysicalSizeZ": 0.4} | pixel
    tifffile.imwrite(folder / "scan.ome.tif", np.uint16(100 + 9000 * scan), metadata=metadata)
    tifffile.imwrite(
        folder / "dark.tif", np.full((48, 64), 100, np.uint16), ome=True, metadata=pixel
    )
    viewer, dock = open_viewer([folder / "dark.tif", folder / "scan.ome.tif"])
    viewer.window.resize(1366, 768)
    dock.dark.value = viewer.layers["dark"]
    check_that_it_fits(viewer, dock, folder / "settings.png")
    type_into(dock.instrument.fields["numerical_aperture"], "1.1")
    type_into(dock.skew, "steep")
    click(dock.restore)
    assert all(
        one.visible for one in (dock.camera, dock.frames, dock.scan, dock.align, dock.status)
    )
    assert not viewer.layers["dark"].visible
    check_that_it_fits(viewer, dock, folder / "settings.png")
    type_into(dock.skew, "")
    dock.method.value = "van-cittert"
    click(dock.restore)
    wait(lambda: not dock.worker.busy)
    cards = dock.findings.cards
    assert len(cards) == 8 and "“skew”" in dock.findings.kind.value
    check_that_it_fits(viewer, dock, folder / "warnings.png")
    click(cards[-1].unfold)
    assert cards[-1].body.visible
    check_that_it_fits(viewer, dock, folder / "last.png")
    viewer.close()
