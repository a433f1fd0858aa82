"""A report in a few lines, for a terminal or a dock."""

from unsmear.report.findings import Findings


def summary(report: Findings) -> list[tuple[str, str]]:
    """(label, text) for what was found, the verdict, and every warning and note."""
    rows = [row for row in _findings(report) if not report.channels]
    for number, channel in enumerate(report.channels):
        rows.append((f"Channel {number}", "; ".join(f"{a} {b}" for a, b in _findings(channel))))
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


def _findings(report: Findings) -> list[tuple[str, str]]:
    width = " × ".join(f"{width:.1f}" for width in report.psf_width or ())
    return [
        ("Method", method_in_words(report)),
        ("PSF", f"{width} pixels wide (FWHM)" if width else "none"),
        ("Noise", f"{report.noise:.3g} ({report.noise_model.capitalize()})"),
    ]
