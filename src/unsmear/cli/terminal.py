"""Tables and the progress bar. Text is never read as markup, since some of it is the user's."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text

from unsmear.core.context import Context
from unsmear.core.errors import Cancelled

MOST_ROWS = 1000
# Control characters, those that reorder a line, and the stand-ins for bytes that are no text.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def harmless(text: str) -> str:
    """`text` with whatever a terminal would act on spelt out, as in ``\\x1b``."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    rows = [[harmless(cell) for cell in row] for row in rows]
    if len(rows) > MOST_ROWS:  # laying them out would take longer than planning them did
        print("\n".join("  ".join(row) for row in (header, *rows) if row))
        return
    cells = [[Text(cell) for cell in row] for row in rows]
    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for number in range(len(cells[0]) if cells else 0):
        title = header[number] if header else ""
        table.add_column(title, style="" if number else "bold", overflow="fold")
    for row in cells:
        table.add_row(*row)
    console = Console()
    if not console.is_terminal:  # in a log, a path or a sentence stays on one line
        console.width = 1000
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


class _InWords(ProgressColumn):
    def __init__(self, words: Callable[[float], str]) -> None:
        super().__init__()
        self._words = words

    def render(self, task: Task) -> Text:
        return Text(self._words(task.completed))


@contextmanager
def progress_bar(label: str, staged: bool = True) -> Iterator[Context]:
    """A context that moves a bar on a terminal, and stops every thread at Ctrl-C. See `Pace`."""
    from unsmear.batch.pace import Pace  # too slow to import for an error message

    console = Console(stderr=True)
    stop = threading.Event()
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        _InWords(Pace(staged).words),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(harmless(label), total=1.0)
        try:
            yield Context(
                progress=lambda done: bar.update(task, completed=done), cancelled=stop.is_set
            )
        except KeyboardInterrupt:
            raise Cancelled(
                "Interrupted. No file was left half written; the same command resumes a batch or a Zarr."
            ) from None
        finally:
            stop.set()
