"""Notes on figures that are possible, but more likely to be in the wrong unit."""

from unsmear.core.units import MICROMETRE
from unsmear.report.findings import Findings

# In µm: the range of cameras' own pixels. Sizes in nm start where it ends.
CAMERA_PIXELS = (2, 25)
# Times the Nyquist size. Binning under a weak objective does not reach this.
FAR_TOO_COARSE = 10
# Read as mm, an aperture below this is smaller than any telescope's. As inches, it is a usual one.
LEAST_APERTURE, INCH = 24, 25.4


def slips_in(report: Findings) -> list[str]:
    return [note for note in (_of_pixel(report), _of_aperture(report)) if note]


def _of_pixel(report: Findings) -> str | None:
    if not report.pixel_size or report.unit != MICROMETRE:
        return None
    pixel, (least, most) = report.pixel_size[-1], CAMERA_PIXELS
    coarse = any(
        one.sampling and one.sampling[-1] > FAR_TOO_COARSE for one in report.channels or [report]
    )
    if pixel > most and (coarse or report.kind == "fluorescence"):
        return f"The pixel size was read as {pixel:g} µm. Did you mean {pixel:g}nm?"
    if pixel >= least and coarse:
        return (
            f"A pixel of {pixel:g} µm is far too large for this objective. If that is the camera's "
            f"pixel, divide it by the magnification: at 100×, the pixel size is {10 * pixel:g}nm."
        )
    return None


def _of_aperture(report: Findings) -> str | None:
    aperture = report.parameters.get("aperture")
    if report.method in ("auto", "limb") and aperture and aperture < LEAST_APERTURE:
        return (
            f"The aperture is in mm, and was read as {aperture:g} mm. "
            f"For {aperture:g} inches, give {INCH * aperture:.0f}."
        )
    return None
