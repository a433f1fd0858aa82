"""The commands and their options. Heavy imports wait inside the commands, so --help is quick."""

import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from unsmear.core.errors import Cancelled, UnsmearError, one_line
from unsmear.core.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]


def _file(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="FILE", help=help)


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


@app.command()
def restore(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A TIFF, FITS, PNG or JPEG file.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The result.")],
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
    tile: Annotated[int | None, typer.Option(metavar="N", min=1, help="Tile length.")] = None,
    dtype: Annotated[
        str | None, typer.Option(metavar="TYPE", help="Output type: float32, uint16, same...")
    ] = None,
    report: Annotated[Path | None, _file("Write the report, as .json.")] = None,
    save_psf: Annotated[Path | None, _file("Write the PSF.")] = None,
    save_model: Annotated[Path | None, _file("Write the fitted model.")] = None,
    model: Annotated[
        list[Path] | None, _file("Use a saved model. Repeat it for each channel's own.")
    ] = None,
    march: Annotated[Path | None, _file("Write the stack u(t) of secb, beak or apex.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Restore a blurred image."""
    from unsmear.cli.restoring import parse_parameters, restore_one
    from unsmear.pipeline.files import Outputs
    from unsmear.pipeline.request import Request

    parameters = parse_parameters(method, param or [], psf or [], psf_from)
    request = Request(method, parameters, tuple(model or ()), axes, tile, dtype, overwrite)
    restore_one(source, Outputs(output, report, save_psf, save_model, march), request)


@app.command()
def methods(
    name: Annotated[str | None, typer.Argument(help="Show this method's parameters.")] = None,
) -> None:
    """List the installed methods, or describe one."""
    from unsmear.cli.methods import describe, list_all

    describe(name) if name else list_all()


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where its files go.")
    ] = Path("unsmear-demo"),
) -> None:
    """Blur a sample picture, restore it with no PSF, and draw both."""
    from unsmear.cli.demo import run_demo

    run_demo(output)


def main() -> None:
    """Run the command line. Whatever a user can mend ends as one line, not a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    # Treated like Ctrl-C, so that a scheduler's time limit also clears unfinished files away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(app(prog_name="unsmear", standalone_mode=False))
    except Cancelled as error:
        _fail(str(error), 130)
    except UnsmearError as error:
        _fail(f"Error: {error}")
    except MemoryError:
        _fail("Error: Out of memory; pass a smaller --tile.")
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


def _fail(message: str, status: int = 1) -> None:
    print(" ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)
