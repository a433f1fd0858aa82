"""The commands and their options. Heavy imports wait inside the commands, so --help is quick."""

import atexit
import gc
import io
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from unsmear.cli.combine import command_like
from unsmear.cli.help import Grouped
from unsmear.core.errors import Cancelled, ParameterError, UnsmearError, one_line
from unsmear.core.version import __version__
from unsmear.gui import launch

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the plan, and write nothing.")]


def _file(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="FILE", help=help)


def _optic(flag: str, takes: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=takes, help=help)


Aperture = Annotated[str | None, _optic("--na", "NA", "The objective's numerical aperture.")]
Emission = Annotated[
    str | None, _optic("--emission", "NM", "In nm. For each channel's own, write 460,520.")
]
Excitation = Annotated[str | None, _optic("--excitation", "NM", "In nm, likewise.")]
Modality = Annotated[
    str | None, _optic("--modality", "NAME", "widefield, confocal, spinning-disc and so on.")
]
Immersion = Annotated[
    str | None, _optic("--immersion", "MEDIUM", "air, water, silicone, glycerol, oil, or an index.")
]
Pinhole = Annotated[str | None, _optic("--pinhole", "AU", "Its diameter, in Airy units.")]
PIXEL_SIZE = "In the specimen: 65nm, or 0.3um,65nm,65nm for Z, Y and X. With no unit, µm."


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"unsmear {__version__}")
        raise typer.Exit


@app.callback()
def unsmear(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Blind deconvolution: the sharp image, its PSF, and how far to trust them."""


@app.command(cls=Grouped)
def restore(
    context: typer.Context,
    inputs: Annotated[
        list[Path], typer.Argument(metavar="IN...", help="Image files, or folders of them.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The result; a folder for several inputs. By default NAME-restored, beside the input.",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option("--method", "-m", metavar="METHOD", help="See 'unsmear methods'.")
    ] = "auto",
    psf: Annotated[list[Path] | None, _file("The PSF. Repeat it for each channel's own.")] = None,
    psf_from: Annotated[
        str | None, typer.Option(metavar="METHOD", help="Estimate the PSF with this method.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option("--param", "-p", metavar="NAME=VALUE", help="Set a method's parameter."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option("--axes", metavar="AXES", help="A letter for each axis, such as TCZYX."),
    ] = None,
    pixel_size: Annotated[str | None, typer.Option(metavar="SIZE", help=PIXEL_SIZE)] = None,
    na: Aperture = None,
    emission: Emission = None,
    excitation: Excitation = None,
    modality: Modality = None,
    immersion: Immersion = None,
    pinhole: Pinhole = None,
    fit_on: Annotated[
        str | None, typer.Option(metavar="A:B,C:D", help="Rows and columns to learn the blur from.")
    ] = None,
    tile: Annotated[int | None, typer.Option(metavar="N", min=1, help="Tile length.")] = None,
    dtype: Annotated[
        str | None, typer.Option(metavar="TYPE", help="Output type: float32, uint16, same...")
    ] = None,
    report: Annotated[Path | None, _file("Write the report, as .html or .json.")] = None,
    save_psf: Annotated[Path | None, _file("Write the PSF.")] = None,
    save_model: Annotated[Path | None, _file("Write the fitted model.")] = None,
    model: Annotated[
        list[Path] | None, _file("Use a saved model. Repeat it for each channel's own.")
    ] = None,
    march: Annotated[Path | None, _file("Write the stack u(t) of secb, beak or apex.")] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="SUFFIX", help="For several inputs: their output format, such as .ome.zarr."
        ),
    ] = None,
    fit_once: Annotated[
        bool, typer.Option("--fit-once", help="For several inputs: fit on the first only.")
    ] = False,
    fit_alone: Annotated[
        bool,
        typer.Option("--fit-alone", help="For several inputs: never borrow a like file's fit."),
    ] = False,
    zarr_version: Annotated[
        str | None, typer.Option(metavar="0.4|0.5", help="OME-Zarr version to write.")
    ] = None,
    memory: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Stay within this, such as 4GB.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Start N worker processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")
    ] = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    channels: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, help="Split planes that alternate among N channels."),
    ] = None,
    image: Annotated[
        str | None,
        typer.Option(metavar="NAME|N", help="Only this image of the file, counted from 0."),
    ] = None,
    stack: Annotated[
        bool,
        typer.Option("--stack", help="Take a folder or pattern of numbered planes as one stack."),
    ] = False,
    compress: Annotated[
        bool, typer.Option("--compress", help="Pack a TIFF, without loss.")
    ] = False,
    error: Annotated[Path | None, _file("Each pixel's standard deviation.")] = None,
    variance: Annotated[Path | None, _file("Each pixel's variance.")] = None,
    weight: Annotated[Path | None, _file("Each pixel's inverse variance; 0 for a bad one.")] = None,
    mask: Annotated[Path | None, _file("Bad pixels, as values other than 0.")] = None,
    mosaic: Annotated[
        bool | None, typer.Option("--mosaic/--no-mosaic", help="Whether it is a raw colour mosaic.")
    ] = None,
    save_stars: Annotated[Path | None, _file("Write the stars, as .csv, .ecsv or .fits.")] = None,
    save_points: Annotated[Path | None, _file("Write the image of the stars alone.")] = None,
    save_extended: Annotated[Path | None, _file("Write the image without its stars.")] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind", metavar="KIND", help="fluorescence, deep-sky, planet, photograph or other."
        ),
    ] = None,
    sharpness: Annotated[
        float | None,
        typer.Option(
            metavar="STEPS", help="Above 0 is sharper than the data chose; below is gentler."
        ),
    ] = None,
    dark: Annotated[Path | None, _file("The camera's dark frame, or a stack of them.")] = None,
    flat: Annotated[Path | None, _file("The camera's flat frame, or a stack of them.")] = None,
    save_error: Annotated[Path | None, _file("Write the noise that is left in each pixel.")] = None,
    even_light: Annotated[
        bool, typer.Option(help="Even out light that flickers between a stack's planes.")
    ] = True,
    fit_range: Annotated[
        bool,
        typer.Option(
            "--fit-range", help="Scale the result to fit in 0 to 1, or in its integer type."
        ),
    ] = False,
    together: Annotated[
        bool,
        typer.Option("--together", help="Let a time-lapse's frames borrow each other's light."),
    ] = False,
    skew: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES",
            help="A stage scan: the angle between the light sheet and the stage's travel. The Z "
            "size is the stage's step, and the sign gives the direction.",
        ),
    ] = None,
    keep_skew: Annotated[
        bool, typer.Option("--keep-skew", help="Write a stage scan as it lies, and not upright.")
    ] = False,
    align_channels: Annotated[
        str | None,
        typer.Option(
            metavar="[BEADS]",
            help="Move every channel onto the first, as measured on beads or else on the image.",
        ),
    ] = None,
) -> None:
    """Restore blurred images. The blur is found in the image, so only IN is needed.

    \b
    Examples:
      unsmear restore cells.czi --report report.html
      unsmear restore stack.tif --pixel-size 0.3um,65nm,65nm --na 1.4 --emission 460,520
      unsmear restore night1/ -o sharp/ --dark dark.fits --flat flat.fits
    """
    from unsmear.batch.workers import Workers

    # Before the slow imports, so that the workers make theirs at the same time.
    running = context.with_resource(Workers(workers, scheduler))

    from unsmear.batch.files import FileJob
    from unsmear.batch.folders import Batch
    from unsmear.batch.memory import parse_size
    from unsmear.batch.outputs import Outputs
    from unsmear.batch.request import Request
    from unsmear.cli import optics, restoring
    from unsmear.io.formats import is_folder, is_pattern

    if output is None and context.obj:
        output = restoring.combined_output(inputs)
    output = output or restoring.usual_output(inputs, format, stack)
    lens = optics.settings_of(na, emission, excitation, modality, immersion, pinhole)
    planes = {"error": error, "variance": variance, "weight": weight, "mask": mask}
    request = Request(
        method,
        restoring.parse_parameters(method, [*lens, *(param or [])], psf or [], psf_from),
        tuple(model or ()),
        axes,
        tile,
        dtype,
        overwrite,
        restoring.parse_sizes(pixel_size),
        restoring.parse_region(fit_on),
        parse_size(memory) if memory else None,
        zarr_version,
        channels,
        image,
        compress,
        {name: path for name, path in planes.items() if path},
        mosaic,
        kind,
        sharpness,
        dark,
        flat,
        fit_range,
        together=together or None,
        even_light=even_light,
        skew=skew,
        keep_skew=keep_skew or None,
        align_channels=Path(align_channels) if align_channels else align_channels == "" or None,
    )
    optics.check_pixel(pixel_size, request.parameters.get("numerical_aperture"), inputs[0])
    extras = {"report": report, "psf": save_psf, "model": save_model, "march": march}
    extras |= {"stars": save_stars, "points": save_points, "extended": save_extended}
    extras["error"] = save_error
    if context.obj:  # `combine` shares these options
        context.obj(inputs, Outputs(output, **extras), request, running, dry_run)
        return
    several = len(inputs) > 1 or (not stack and (is_pattern(inputs[0]) or is_folder(inputs[0])))
    if several or (is_folder(output) and not output.suffix) or format:
        names = {name: path.name for name, path in extras.items() if path}
        if fit_once and fit_alone:
            raise ParameterError("Give either --fit-once or --fit-alone, not both.")
        fit: Any = "once" if fit_once else "alone" if fit_alone else "each"
        batch = Batch(tuple(inputs), output, request, format, fit, names, stack)
        restoring.run_batch(batch, running, dry_run)
    else:
        restoring.restore_one(
            FileJob(inputs[0], Outputs(output, **extras), request), running, dry_run
        )


app.command(cls=Grouped)(command_like(restore))


@app.command()
def run(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE.toml", help="See docs/batch.md.")],
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
) -> None:
    """Run the batch that a recipe describes, or resume it."""
    from dataclasses import replace

    from unsmear.batch.recipe import load_recipe
    from unsmear.batch.workers import Workers
    from unsmear.cli.restoring import run_batch

    batch, cluster = load_recipe(recipe)
    if overwrite:
        batch = replace(batch, request=replace(batch.request, overwrite=True))
    with Workers(cluster.workers, cluster.scheduler) as running:
        run_batch(batch, running, dry_run)


@app.command()
def methods(
    name: Annotated[str | None, typer.Argument(help="Show this method's parameters.")] = None,
) -> None:
    """List the installed methods, or describe one."""
    from unsmear.cli.methods import describe, list_all

    describe(name) if name else list_all()


@app.command()
def info(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="IN...", help="Image files, or folders of them.")
    ],
) -> None:
    """Show what unsmear reads from files: images, axes, pixel size, optics and sampling."""
    from unsmear.cli.info import show_info

    show_info(inputs)


@app.command()
def psf(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The PSF's file.")],
    pixel_size: Annotated[str | None, typer.Option(metavar="SIZE", help=PIXEL_SIZE)] = None,
    shape: Annotated[
        str | None, typer.Option(metavar="Z,Y,X", help="Lengths in pixels. By default 63 each.")
    ] = None,
    na: Aperture = None,
    emission: Annotated[str | None, _optic("--emission", "NM", "In nm.")] = None,
    excitation: Excitation = None,
    modality: Modality = None,
    immersion: Immersion = None,
    pinhole: Pinhole = None,
    param: Annotated[
        list[str] | None,
        typer.Option(
            "--param",
            "-p",
            metavar="NAME=VALUE",
            help="Also sample_index, depth, aberration, sheet, depletion or vectorial. "
            "With beads: bead_size, fitted, to_pixel_size and to_emission.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    beads: Annotated[
        Path | None, typer.Argument(metavar="[BEADS]", help="A stack of beads.")
    ] = None,
) -> None:
    """Write a microscope's PSF, from a stack of beads or from theory. It needs --na."""
    from unsmear.cli.optics import settings_of
    from unsmear.cli.psf import write_psf

    lens = settings_of(na, emission, excitation, modality, immersion, pinhole)
    write_psf(output, shape, pixel_size, [*lens, *(param or [])], overwrite, beads)


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where its files go.")
    ] = Path("unsmear-demo"),
    view: Annotated[bool, typer.Option("--view", help="Then open it in napari.")] = False,
) -> None:
    """Simulate a fluorescence image, restore it with no PSF, and draw both."""
    from unsmear.cli.demo import run_demo

    if view:
        launch.check_viewer()
    run_demo(output)
    if view:
        launch.view([output / "blurred.png"])


@app.command("view")
def view_images(
    images: Annotated[
        list[Path] | None, typer.Argument(metavar="[IN]...", help="Files to open.")
    ] = None,
) -> None:
    """Open napari with the dock ready."""
    launch.view(images or [])


def main() -> None:
    """Run the command line. Whatever a user can mend ends as one line, not a traceback."""
    warnings.formatwarning = lambda message, *_, **__: _as_line(f"Warning: {message}") + "\n"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's encoding may lack × or ≥
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # the last search for garbage takes a quarter of a second
    # Treated like Ctrl-C, so that a scheduler's time limit also clears unfinished files away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Patterns are ours to expand on Windows too, or --stack would never see one.
        sys.exit(app(prog_name="unsmear", standalone_mode=False, windows_expand_args=False))
    except Cancelled as error:
        _fail(str(error), 130)
    except UnsmearError as error:
        _fail(f"Error: {error}")
    except MemoryError:
        _fail("Error: Out of memory; set a limit with --memory.")
    except OSError as error:
        _fail(f"Error: {one_line(error)}.")
    except Exception as error:
        # The parser's errors, known by their shape: Typer does not export their base class.
        if not hasattr(error, "format_message"):
            raise
        if len(sys.argv) == 1:
            print(error.format_message())
            sys.exit(2)
        _fail(f"Error: {error.format_message()}", 2)


def _as_line(message: str) -> str:
    from unsmear.cli.terminal import harmless

    return harmless(" ".join(message.splitlines()))


def _fail(message: str, status: int = 1) -> None:
    print(_as_line(message), file=sys.stderr)
    sys.exit(status)
