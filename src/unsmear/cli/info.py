"""`unsmear info`."""

from collections.abc import Iterator
from pathlib import Path

from unsmear.cli.terminal import print_table
from unsmear.core.errors import FileError, UnsmearError
from unsmear.io import Image, open_images
from unsmear.io.formats import is_folder, is_pattern, listed
from unsmear.restorers.theory_psf import sampling_in_words

_OPTICS = {
    "modality": "{}",
    "numerical_aperture": "NA {:.3g}",
    "immersion_index": "immersion {:.4g}",
    "sample_index": "sample {:.4g}",
    "wavelength": "emission {:.4g} nm",
    "excitation": "excitation {:.4g} nm",
    "pinhole": "pinhole {:.2g} Airy units",
}
_CAMERA = {
    "gain": "gain {:g} e/count",
    "read_noise": "read noise {:g} e",
    "saturation": "saturation {:g}",
}


def show_info(inputs: list[Path]) -> None:
    paths = [
        one
        for named in inputs
        for one in (listed(named) if is_folder(named) or is_pattern(named) else [named])
    ]
    if not paths:
        raise FileError(f"{inputs[0]} holds no images.")
    errors = []
    for path in paths:
        try:
            images = open_images(path)
        except UnsmearError as error:
            errors.append(str(error))
            continue
        rows = [row for number, image in enumerate(images) for row in _rows(number, image)]
        print_table([("File", str(path)), *rows, ("", "")])
    if errors:
        raise FileError(" ".join(errors))


def _rows(number: int, image: Image) -> Iterator[tuple[str, str]]:
    shape = " × ".join(map(str, image.shape))
    yield (
        f"Image {number}",
        f"{image.name}: " * bool(image.name) + f"{shape} ({image.axes}), {image.data.dtype.name}",
    )
    spanned = {
        a: image.pixel_size[a]
        for a, n in zip(image.axes, image.shape, strict=True)
        if n > 1 and a in image.pixel_size
    }
    sizes = ", ".join(f"{axis} {size:.4g}" for axis, size in spanned.items())
    yield "  Pixel size", f"{sizes} {image.unit}".strip() if sizes else "not given"
    if image.skew:
        yield "  Skew", f"a stage scan at {image.skew:g}°, whose Z size is the stage's step"
    if image.time_step:
        yield "  Time step", f"{image.time_step:g} s"
    if image.camera:
        yield (
            "  Camera",
            ", ".join(_CAMERA[name].format(value) for name, value in image.camera.items()),
        )
    if image.mosaic:
        yield "  Mosaic", image.mosaic
    if image.uncertainty is not None:
        yield "  Uncertainty", "from the file's own planes"
    for channel in range(len(image.channels) or bool(image.optics)):
        own, facts = image.channels[channel] if image.channels else None, image.optics_of(channel)
        words = [form.format(facts[name]) for name, form in _OPTICS.items() if name in facts]
        words = ["transmitted light"] if own and own.transmitted else words
        yield (
            f"  Channel {channel}",
            ", ".join([*([own.name] if own and own.name else []), *words]) or "unnamed",
        )
        if not (own and own.transmitted) and (
            sampling := sampling_in_words(facts, spanned, image.unit)
        ):
            yield "    Sampling", sampling
    yield from (("  Note", note) for note in image.notes)
