"""The manual's examples work. Run as a script, this draws the pictures of its worked ones."""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import typer

import unsmear
from tests.cli import practice
from unsmear.cli.app import app
from unsmear.io import open_image

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


# The pages for users. Those of the methods' authors and of developers have tests of their own.
FOR_USERS = [
    page
    for page in PAGES
    if page.stem not in ("plugins", "development", "architecture", "papers", "performance")
]
# What needs a window, or a SLURM cluster.
NOT_HERE = ("unsmear view", "dask_jobqueue")


def blocks(page):
    """(language, text, name) of each example. A TOML one has the name that the page last gave a file."""
    whole, found = page.read_text(encoding="utf-8"), []
    for one in re.finditer(r"^```(\w+)\n((?s:.*?))^```|^    (unsmear .*)", whole, re.M):
        names = re.findall(r"`(\w+\.toml)`", whole[: one.start()]) or [None]
        found.append((one[1] or "sh", one[2] or one[3], names[-1]))
    return found


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("unsmear ")]


def follow(page, run, prepare=lambda _: None):
    """Each example in turn. They share a folder and their variables, as they do for a reader."""
    names = practice.variables()
    for language, text, name in blocks(page):
        if language == "python" and not any(word in text for word in NOT_HERE):
            prepare(text)
            exec(text, names)
        if language == "toml":
            prepare(text)
            Path(name).write_text(text, encoding="utf-8")
        for words in commands(text) if language == "sh" else ():
            if f"unsmear {words[0]}" not in NOT_HERE:
                prepare(re.sub(r" -o \S+", "", " ".join(words)))
                run(words)


def is_worked(page, words):
    """Whether the page shows a picture of this command's result."""
    return words[0] == "restore" and f"/first-{Path(words[1]).stem}.jpg" in page.read_text(
        encoding="utf-8"
    )


def result_of(words):
    return (source := Path(words[1])).with_stem(f"{source.stem}-restored")


@pytest.mark.long
@pytest.mark.parametrize("page", [one for one in FOR_USERS if blocks(one)], ids=lambda p: p.stem)
def test_every_example_runs(cli, data, page):
    def run(words):
        status, output, errors = cli("", *words)
        assert status == 0, f"unsmear {shlex.join(words)}: {errors}"
        if is_worked(page, words):
            assert re.search(r"Verdict +restored", output), output
            assert result_of(words).stat().st_size > 500

    own = page.stem == "index"  # which makes all of its files itself
    follow(page, run, lambda text: own or practice.lay_out(text, data))


def test_every_example_parses_and_uses_flags_that_exist():
    root = typer.main.get_command(app)
    for page in PAGES:
        for language, text, _ in blocks(page):
            if language == "python":
                compile(text, str(page), "exec")
            if language == "toml":
                tomllib.loads(text)
            for name, *words in commands(text) if language == "sh" else ():
                flags = [
                    f for p in root.commands[name].params for f in (*p.opts, *p.secondary_opts)
                ]
                used = {word.partition("=")[0] for word in words if re.match("--?[a-z]", word)}
                assert used <= {"--help", *flags}, f"{page.name}: unsmear {name}"


def test_the_changelog_and_the_citation_name_this_release():
    assert f"\n## {unsmear.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {unsmear.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def draw_pictures():
    from matplotlib.figure import Figure

    from unsmear.report.display import on_one_scale
    from unsmear.report.figures import before_and_after
    from unsmear.report.views import Scale, draw, views

    def of_stack(pair, scale):
        """Each is scaled to its own peak, since that grows many times."""
        lengths = dict(zip("ZYX", np.multiply(pair[0].shape, scale.sizes), strict=True))
        figure = Figure(figsize=(8, 7), layout="constrained")
        panels = figure.subplots(2, 2, height_ratios=[lengths["Y"], lengths["Z"]])
        for column, title, stack in zip(panels.T, ("Before", "After"), pair, strict=True):
            limits = np.quantile(stack, [0.01, 0.9998])
            for panel, (name, view) in zip(column, views(stack).items(), strict=True):
                draw(panel, view, name, (lengths["X"], lengths[name[1]]), scale, limits, "gray")
            column[0].set_title(title)
        return figure

    def run(page, words):
        if not is_worked(page, words):
            return
        more = ["--save-psf", "psf.tif", "--overwrite"]
        subprocess.run([sys.executable, "-m", "unsmear", *words, *more], check=True)
        source, result = Path(words[1]), open_image(result_of(words))
        pair = open_image(source).read(), result.read()
        scale = Scale.of(len(result.shape), tuple(result.pixel_size.values()), result.unit)
        if len(result.shape) == 3:
            figure = of_stack(pair, scale)
        else:
            pair = on_one_scale(*pair, source.suffix == ".fits")[:2]
            figure = before_and_after(*pair, open_image("psf.tif").read(), scale)
        figure.savefig(ROOT / f"docs/pictures/first-{source.stem}.jpg", dpi=75)

    for page in (ROOT / "docs/index.md", ROOT / "docs/fluorescence.md"):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow(page, partial(run, page))


if __name__ == "__main__":
    draw_pictures()
