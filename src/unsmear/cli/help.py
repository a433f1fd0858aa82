"""Help that puts a command's options under headings, and options whose value may be left out."""

from itertools import pairwise
from typing import Any

from typer.core import TyperCommand

from unsmear.core.errors import ParameterError

# Each heading's options, by the names of the command's arguments. Any other goes under "More".
GROUPS = {
    "Input and output": "inputs output report overwrite",
    "The microscope (what is not given is read from the file, or fitted)": (
        "pixel_size na emission excitation modality immersion pinhole"
    ),
    "The restoration": (
        "kind sharpness method param psf psf_from model fit_on together scale register"
    ),
    "The camera and the scan": "dark flat even_light mosaic error variance weight mask",
    "Light sheets and channels": "skew keep_skew align_channels",
    "Reading the file": "axes image channels stack",
    "Writing the result": "dtype fit_range format compress zarr_version",
    "Saving more": "save_psf save_model save_error save_stars save_points save_extended march",
    "Many or large files": "fit_once fit_alone memory tile workers scheduler dry_run",
}
MAY_STAND_ALONE = ("--align-channels",)


class Grouped(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no option whose value may be left out, so such a one is given an empty value."""
        pairs = zip(args, [*args[1:], "-"], strict=False)
        args = [one + "=" * (one in MAY_STAND_ALONE and then[:1] == "-") for one, then in pairs]
        taken = [pair for pair in pairwise(args) if pair[0] in MAY_STAND_ALONE]
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # Typer does not export the class
            if not taken or getattr(getattr(error, "param", None), "name", "") != "inputs":
                raise
            flag, file = taken[0]
            raise ParameterError(
                f"No image was given, since {file} was taken as the beads for {flag}. Put the "
                f"image first: {ctx.command_path} {file} {flag}"
            ) from None

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {one.name: one.get_help_record(ctx) for one in self.get_params(ctx)}
        groups = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in GROUPS.items()
        }
        for title, listed in (groups | {"More": list(records.values())}).items():
            if shown := list(filter(None, listed)):
                with formatter.section(title):
                    formatter.write_dl(shown)
