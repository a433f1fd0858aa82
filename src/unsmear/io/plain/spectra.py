"""Spectra as columns of text: an optional x column, and one column for each spectrum."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError
from unsmear.io.image import ChannelInfo, Image, Output
from unsmear.io.text import read_text

# What a spreadsheet writes for a formula that failed. These start no comment.
_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", *_ERRORS}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?|[+-]?inf", re.IGNORECASE)
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"

Row = tuple[int, list[str]]


def read(path: Path) -> list[Image]:
    return [_image(path)]


def _image(path: Path) -> Image:
    text, legacy = read_text(path)
    lines = [
        (n, line) for n, line in enumerate(text.replace("\x1a", "").splitlines(), 1) if line.strip()
    ]
    separator = _separator([line for _, line in lines if not _is_comment(line)])
    rows = [(number, cells) for number, line in lines if any(cells := _split(line, separator))]
    header, rows, notes = _table(path, rows)
    mark = _decimal_mark(path, rows, separator)
    columns = np.array([[_value(path, n, cell, mark) for cell in cells] for n, cells in rows]).T
    names = [header[n] if n < len(header) else "" for n in range(len(columns))]
    kept = [n for n, column in enumerate(columns) if not np.isnan(column).all()]
    if (
        len(kept) > 2
        and names[kept[0]] == ""
        and header
        and np.array_equal(np.diff(columns[kept[0]]), np.ones(len(rows) - 1))
    ):
        kept.pop(0)  # the row numbers that pandas and R write
    if len(kept) < min(len(columns), 2) and all(names):
        raise FileError(
            f"{path}: the column {names[-1] if 0 in kept else names[0]!r} has no values."
        )
    headers, sizes = {}, {}
    first = _abscissa(columns, kept)
    if first is not None:
        kept.remove(first)
        if not (known := np.isfinite(columns[first])).all():
            raise FileError(f"{path}, line {rows[np.argmin(known)][0]}: the x value is missing.")
        steps = np.diff(columns[first])
        headers["abscissa"], sizes["X"] = (names[first], columns[first]), float(abs(steps.mean()))
        if np.ptp(steps) > 0.1 * sizes["X"]:
            notes.append(
                "The x column is unevenly spaced; the blur is taken as a fixed number of rows."
            )
    elif len(kept) > 1:
        notes.append("No column rises or falls throughout, so each is restored as a spectrum.")
    if legacy:
        notes.append("The file is not UTF-8; its names were read as Windows-1252.")
    if mark == "," and len(columns) == 1:
        notes.append("The commas were read as decimal marks.")
    data = columns[kept] if len(kept) > 1 else columns[kept[0]]
    channels = tuple(ChannelInfo(names[n] or None) for n in kept)
    return Image(
        data, "CX"[-data.ndim :], sizes, channels=channels, headers=headers, notes=tuple(notes)
    )


def _is_comment(start: str) -> bool:
    start = start.lstrip().lower()
    return start.startswith("#") and not start.startswith(_ERRORS)


def _abscissa(columns: np.ndarray, kept: list[int]) -> int | None:
    """The first column that rises or falls throughout, if it is not the only one."""
    for number in kept if len(kept) > 1 else ():
        steps = np.diff(columns[number][np.isfinite(columns[number])])
        if (steps > 0).all() or (steps < 0).all():
            return number
    return None


def _without_labels(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows less any column that is text in the body of the table, and a note if there is one."""
    body = [cells for _, cells in rows[len(rows) // 2 :][:100]]
    width = min(map(len, body[: -(-len(body) // 2)]), default=0)
    words = [n for n in range(width) if all(len(c) > n and not _is_data([c[n], "0"]) for c in body)]
    if not words or len(words) == width:
        return rows, []
    kept = [
        (number, [c for n, c in enumerate(cells) if n not in words] or [""])
        for number, cells in rows
    ]
    return kept, [f"{len(words)} columns of text were left out."]


def _separator(lines: list[str]) -> str | None:
    """The column separator; None for white space."""
    body = lines[len(lines) // 3 :][:200]
    for separator in ";\t|":
        if sum(separator in line.strip() for line in body) > len(body) / 2:
            return separator
    if sum("," in line for line in body) <= len(body) / 2:
        return None
    if (
        sum(bool(re.search(r"\d\s+[+-]?\d", line)) and '"' not in line for line in body)
        > len(body) / 2
    ):
        return None  # columns apart by spaces, with decimal commas
    # "12,5" may be two whole numbers or one decimal. An x column would rise or fall throughout.
    pairs = [re.fullmatch(r"\s*([+-]?\d+)(,\d+([eE][+-]?\d+)?)?\s*", line) for line in body]
    if all(pairs) and not any("," in line and re.search("[a-zA-Z]{2}", line) for line in lines[:5]):
        steps = np.diff([int(pair[1]) for pair in pairs if pair])
        return "," if (steps > 0).all() or (steps < 0).all() else None
    return ","


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _plain(cell: str) -> str:
    return (
        re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell))
        .replace("−", "-")
        .removeprefix("=")
        .strip('"')
    )


def _is_data(cells: list[str]) -> bool:
    numbers = [bool(_NUMBER.fullmatch(_plain(cell))) for cell in cells]
    return any(numbers) and all(
        n or c.lower() in _MISSING for n, c in zip(numbers, cells, strict=True)
    )


def _table(path: Path, rows: list[Row]) -> tuple[list[str], list[Row], list[str]]:
    """The header, the rows of numbers at one width, and notes."""
    rows, notes = _without_labels(rows)
    numeric = [at for at, (_, cells) in enumerate(rows) if _is_data(cells)]
    if len(numeric) < 3:
        raise FileError(f"{path} holds no columns of numbers.")
    width = int(np.median([len(rows[at][1]) for at in numeric]))
    first = next(at for at in numeric if len(rows[at][1]) >= width)
    # Between a header and the numbers, a row that has some is a damaged one, and no title.
    if first > 1 and all(len(cells) == width for _, cells in rows[first - 2 : first]):
        above, last = (
            [bool(_NUMBER.fullmatch(_plain(c))) for c in cells]
            for _, cells in rows[first - 2 : first]
        )
        first -= any(last) and not any(above)
    header = [cell.lstrip("# ") for cell in rows[first - 1][1] if cell != "#"] if first else []
    table = []
    for number, cells in rows[first : numeric[-1] + 1]:
        if _is_comment(cells[0]) or cells == header:
            continue
        if any(cells[width:]):
            raise FileError(
                f"{path}, line {number}: {len(cells)} columns, where the others have {width}."
            )
        table.append((number, [*cells, *[""] * width][:width]))
    left = len(rows) - numeric[-1] - 1
    notes += [f"{left} lines of text after the numbers were passed over."] if left else []
    return header if len(header) >= width else [], table, notes


def _decimal_mark(path: Path, rows: list[Row], separator: str | None) -> str:
    cells = [(number, _plain(cell)) for number, row in rows for cell in row]
    for _, cell in cells:
        if "," in cell and "." in cell:
            return max(",.", key=cell.rfind)
    for mark, other in (".,", ",."):
        if any(
            mark in cell and not re.fullmatch(_GROUPED % re.escape(mark), cell) for _, cell in cells
        ):
            return mark if all(cell.count(mark) < 2 for _, cell in cells) else other
    for number, cell in cells:
        if "," in cell and separator == ",":
            return "."
        if "," in cell and not all("," in other for _, other in cells if len(other) > 3):
            raise FileError(
                f"{path}, line {number}: the comma in {cell} is ambiguous; save without thousands marks."
            )
    return "," if any("," in cell for _, cell in cells) else "."


def _value(path: Path, line: int, cell: str, mark: str) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    text, thousands = _plain(cell), "," if mark == "." else "."
    whole = text.partition(mark)[0]
    if thousands not in text or re.fullmatch(_GROUPED % re.escape(thousands), whole):
        try:
            return float(text.replace(thousands, "").replace(mark, ".").lower().replace("d", "e"))
        except ValueError:
            pass
    raise FileError(
        f"{path}, line {line}: {cell[:40]!r} is not a number with {mark!r} as its decimal mark."
    )


def check(name: str, image: Image) -> None:
    if image.axes not in ("X", "CX"):
        raise FileError(f"{name}: a table holds spectra, not axes {image.axes}; use TIFF or FITS.")


@contextmanager
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    """UTF-8 with decimal points; commas in a .csv and tabs otherwise. The record is a last comment."""
    image, record = outputs[0].image, outputs[0].record
    values = np.zeros(image.shape, outputs[0].dtype)
    yield [values]
    columns = list(np.atleast_2d(values))
    names = [channel.name for channel in image.channels] or [None] * len(columns)
    if "abscissa" in image.headers:
        label, abscissa = image.headers["abscissa"]
        columns, names = [abscissa, *columns], [label, *names]
    with draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(
            file, delimiter="," if name.lower().endswith(".csv") else "\t", lineterminator="\n"
        )
        if any(names):
            # A spreadsheet would run a name that starts like a formula.
            writer.writerow([re.sub(r"^(?=[=+\-@\t\r])", "'", label or "") for label in names])
        writer.writerows(zip(*columns, strict=True))
        file.write("# unsmear " + re.sub(r'[,;"]', "", record) + "\n")
