"""A report in a few lines, for a terminal or a dock."""

from collections.abc import Sequence

from unsmear.core.units import MICROMETRE
from unsmear.report.findings import Findings

# Up to this multiple of the Nyquist size, what a lens passes beyond it is too faint to matter.
UNDERSAMPLED = 1.25


def summary(report: Findings) -> list[tuple[str, str]]:
    """(label, text) for what was found, the verdict, and every warning and note."""
    rows = [row for row in _findings(report) if not report.channels]
    for number, channel in enumerate(report.channels):
        found = [("Verdict", channel.verdict), *_findings(channel)]
        rows.append((f"Channel {number}", "\n".join(f"{a}: {b}" for a, b in found)))
    return [
        *rows,
        ("Verdict", report.verdict),
        *(("Warning", warning) for warning in report.warnings),
        *(("Note", note) for note in report.notes),
    ]


def method_in_words(report: Findings) -> str:
    found = report.diagnostics
    words = report.method
    if "chosen" in found:
        words += f": {found['chosen'] if found['chosen'] != 'shape' else found['solver']}"
    details = [found["reason"]] if "reason" in found else []
    if "psf_from" in found:
        details.append(f"PSF from {found['psf_from']}")
    if "iterations" in found:
        details.append(f"{found['iterations']} iterations")
    names = (
        ("alpha", "beta", "K", "t") if "chosen" in found else ("alpha", "beta", "K", "t", "weight")
    )
    details += [f"{name} = {found[name]:.3g}" for name in names if name in found]
    return f"{words} ({', '.join(details)})" if details else words


def lengths_in_words(pixels: Sequence[float], pixel_size: Sequence[float] | None, unit: str) -> str:
    """Lengths along the last axes: in nm, µm or arcseconds if that is known, and in pixels."""
    counted = " × ".join(f"{length:.1f}" for length in pixels) + " pixels"
    if not (pixel_size and unit) or len(pixels) > len(pixel_size):
        return counted
    lengths = [n * size for n, size in zip(pixels, pixel_size[-len(pixels) :], strict=True)]
    if unit == MICROMETRE and max(lengths) < 1:
        lengths, unit = [1000 * length for length in lengths], "nm"
    return f"{' × '.join(f'{length:.3g}' for length in lengths)} {unit}, or {counted},"


def _findings(report: Findings) -> list[tuple[str, str]]:
    def words(pixels: Sequence[float]) -> str:
        return lengths_in_words(pixels, report.pixel_size, report.unit)

    rows = [
        ("Method", method_in_words(report)),
        ("PSF", f"{words(report.psf_width)} wide (FWHM)" if report.psf_width else "none"),
    ]
    if report.verdict != "unchanged" and report.assessment:
        periods = zip(report.assessment.resolutions, ("before", "after"), strict=True)
        if known := [f"{words([period])} {when}" for period, when in periods if period]:
            rows.append(("Resolution", "; ".join(known)))
    if report.sampling and (report.unit == MICROMETRE or "modality" in report.diagnostics):
        ratios = " × ".join(f"{ratio:.2g}" for ratio in report.sampling)
        meaning = "undersampled" if max(report.sampling) > UNDERSAMPLED else "fine enough"
        rows.append(("Sampling", f"{ratios} of the Nyquist size: {meaning}"))
    return [*rows, ("Noise", f"{report.noise:.3g} ({report.noise_model.capitalize()})")]
