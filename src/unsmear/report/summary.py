"""A report in a few lines, for a terminal or a dock."""

from collections.abc import Sequence

from unsmear.core.units import MICROMETRE
from unsmear.psf.measure import UNDERSAMPLED
from unsmear.report.findings import Findings

MOST_LISTED = 24


def summary(report: Findings) -> list[tuple[str, str]]:
    """(label, text) for what was found, the verdict, and every warning and note."""
    listed = sections(report)
    rows = _findings(report) if len(listed) == 1 else []
    for label, one in listed[:MOST_LISTED] if len(listed) > 1 else ():
        found = [("Verdict", one.verdict), *_findings(one)]
        rows.append((label, "\n".join(f"{a}: {b}" for a, b in found)))
    if len(listed) > MOST_LISTED:
        rows.append(("And", f"{len(listed) - MOST_LISTED} more, which the report lists"))
    return [
        *rows,
        ("Verdict", report.verdict),
        *(("Warning", warning) for warning in report.warnings),
        *(("Note", note) for note in report.notes),
    ]


def sections(report: Findings) -> list[tuple[str, Findings]]:
    """Each channel of each image, with a label that is empty if there is only one."""
    listed = []
    for image in report.images or [report]:
        for number, channel in enumerate(image.channels or [image]):
            labels = [image.name] * bool(report.images)
            labels += [channel_label(channel, number)] * bool(image.channels)
            listed.append((", ".join(labels), channel))
    return listed


def channel_label(channel: Findings, number: int) -> str:
    return channel.name or f"Channel {number}"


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
        ("Kind", report.kind),
        ("Method", method_in_words(report)),
        ("PSF", f"{words(report.psf_width)} wide (FWHM)" if report.psf_width else "none"),
    ]
    if report.psf_width_range:
        low, high = report.psf_width_range
        rows.append(
            ("True width", f"between {low:.1f} and {high:.1f} pixels across, nine times in ten")
        )
    if sharpness := report.diagnostics.get("sharpness"):
        rows.append(("Sharpness", f"{sharpness:+g} from what the data chose"))
    if varying := report.diagnostics.get("varying"):
        widths = [max(width[-2:]) for width in varying["widths"]]
        deep = [width[0] for width in varying["widths"]]
        by_depth = (
            len({tuple(place[1:]) for place in varying["positions"]}) == 1
            and len(varying["positions"][0]) == 3
        )
        low, high = (pick(deep if by_depth else widths) for pick in (min, max))
        where = "along Z, with depth" if by_depth else "across the field"
        rows.append(("Varies", f"from {low:.1f} to {high:.1f} pixels {where}"))
    if width := report.diagnostics.get("star_width"):
        rows.append(("Stars", f"drawn {words([width])} wide (FWHM)"))
    if pattern := report.diagnostics.get("mosaic"):
        rows.append(("Mosaic", f"{pattern}, in the order of the stored rows"))
    if report.verdict != "unchanged" and report.assessment:
        periods = zip(report.assessment.resolutions, ("before", "after"), strict=True)
        if known := [f"{words([period])} {when}" for period, when in periods if period]:
            rows.append(("Resolution", "; ".join(known)))
    if report.sampling and (report.unit == MICROMETRE or "modality" in report.diagnostics):
        ratios = " × ".join(f"{float(f'{ratio:.2g}'):g}" for ratio in report.sampling)
        meaning = "undersampled" if max(report.sampling) > UNDERSAMPLED else "fine enough"
        if not report.diagnostics.get("sampling"):
            meaning += f", as judged from the {'fitted ' * bool(report.psf_width_range)}PSF"
        rows.append(("Sampling", f"{ratios} of the Nyquist size: {meaning}"))
    return [*rows, ("Noise", f"{report.noise:.3g} ({report.noise_model.capitalize()})")]
