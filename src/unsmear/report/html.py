"""A report as one self-contained page."""

import base64
from importlib import resources
from io import BytesIO
from typing import Any

import jinja2
from matplotlib.figure import Figure

from unsmear.report import figures, frames
from unsmear.report.credit import methods_paragraph
from unsmear.report.display import comparable, is_stretched
from unsmear.report.findings import Findings
from unsmear.report.summary import sections, summary

_MEANINGS = {
    "restored": "The checks say that the result is nearer the truth than the input was.",
    "doubtful": "Something was done, but a check failed. Do not rely on the result as it is.",
    "unchanged": "The image came back as it was.",
}
_FIGURES = {
    "flux_change": ("Change in flux", "{:+.2%}"),
    "noise_gain": ("Noise in quiet regions", "{:.2f} times the input's"),
    "ringing": ("Ringing", "{:.2%} of pixels are clearly darker than anything near them was"),
    "residual_in_noise": ("Residual", "{:.2f} times the noise; about 1 is right"),
    "whiteness": (
        "Whiteness of the residual",
        "{:.2f}; pure noise gives 1, and structure left in it gives less",
    ),
}


def render(report: Findings, title: str) -> str:
    page = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    listed = [_section(one) | {"label": label} for label, one in sections(report)]
    said = tuple(note for _, one in sections(report) for note in one.notes)
    whole = [note for note in report.notes if not note.endswith(said)]
    rows = report.diagnostics.get("frames")
    series = rows and {"picture": _encoded(frames.plotted(rows)), "faults": frames.faulty(rows)}
    return (
        jinja2.Environment(autoescape=True)
        .from_string(page)
        .render(title=title, sections=listed, notes=whole, frames=series, meanings=_MEANINGS)
    )


def _section(report: Findings) -> dict[str, Any]:
    rows = [row for row in summary(report) if row[0] not in ("Verdict", "Warning")]
    rows += [
        (label, form.format(value))
        for key, (label, form) in _FIGURES.items()
        if (value := report.quality.get(key)) is not None
    ]
    pictures, comparison = [], None
    if seen := report.assessment:
        words = "The patch on which the measurements were made."
        words += " Faint light is brought out by an asinh stretch." * is_stretched(seen)
        if (growth := comparable(seen)[-1]) > 1:
            words += (
                " Each has its own grey scale, since the result's peaks are "
                f"{growth:.1f} times as high."
            )
        if seen.before.ndim == 3:
            words += " These are maximum projections, from above (XY) and from the side (XZ)."
            known = seen.context.pixel_size and seen.context.unit
            words += (
                "" if known else " The step between planes is not known, and is drawn as one pixel."
            )
        comparison = {
            "pair": [_encoded(figure) for figure in figures.pair(seen)],
            "psf": None if seen.psf is None else _encoded(figures.psf_views(seen)),
            "caption": words,
        }
        pictures = [
            (
                _encoded(figures.spectra_and_residual(seen)),
                "Power spectra, and the input less the result blurred again, in units of each pixel's noise.",
            ),
        ]
        if report.verdict != "unchanged":
            caption = (
                "The standard deviation that the noise leaves in the result, and the result's light "
                "divided by that. A structure must stand at least 3 above its surroundings to be more than noise."
            )
            pictures.append((_encoded(figures.error(seen)), caption))
        if seen.field:
            pictures.append(
                (
                    _encoded(figures.variation(seen.field)),
                    "How the PSF varies. Widths are FWHM, in pixels.",
                )
            )
    paragraph, references = methods_paragraph(report)
    return {
        "report": report,
        "rows": rows,
        "comparison": comparison,
        "pictures": pictures,
        "candidates": report.diagnostics.get("candidates"),
        "paragraph": paragraph,
        "references": references,
    }


def _encoded(figure: Figure) -> str:
    file = BytesIO()
    figure.savefig(file, format="png", dpi=85, metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode()
