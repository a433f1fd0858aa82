"""The manual's examples work. Run as a script, this draws the pictures of its first page."""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest
import typer

import unsmear
from unsmear.cli.app import app
from unsmear.io import open_image

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """(language, text) of each example."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("unsmear ")]


def follow_first_steps(run):
    for language, text in blocks(ROOT / "docs/index.md"):
        if language == "python":
            exec(text, {})
        for words in commands(text) if language == "sh" else ():
            run(words)


@pytest.mark.long
def test_the_first_steps_give_what_they_promise(cli):
    said = []
    follow_first_steps(lambda words: said.append(cli("", *words)))
    assert [status for status, *_ in said] == [0, 0]
    assert all(re.search(r"Verdict +restored", output) for _, output, _ in said)
    for name in ("cells-restored.tif", "cells.html", "galaxy-restored.fits", "stars.csv"):
        assert Path(name).stat().st_size > 500


def test_every_example_parses_and_uses_flags_that_exist():
    root = typer.main.get_command(app)
    for page in PAGES:
        for language, text in blocks(page):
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
    from unsmear.report.display import on_one_scale
    from unsmear.report.figures import before_and_after
    from unsmear.report.views import Scale

    def run(words):
        more = ["--save-psf", "psf.tif", "--overwrite"]
        subprocess.run([sys.executable, "-m", "unsmear", *words, *more], check=True)
        source = Path(words[1])
        result = open_image(source.with_stem(f"{source.stem}-restored"))
        pair = on_one_scale(open_image(source).read(), result.read(), source.suffix == ".fits")[:2]
        scale = Scale.of(2, tuple(result.pixel_size.values()), result.unit)
        figure = before_and_after(*pair, open_image("psf.tif").read(), scale)
        figure.savefig(ROOT / f"docs/pictures/first-{source.stem}.jpg", dpi=75)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow_first_steps(run)


if __name__ == "__main__":
    draw_pictures()
