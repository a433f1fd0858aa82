"""Fit the first files of a batch ahead of the rest, which may then borrow their models.

Which files those are depends on the list of inputs alone. So no result depends on the number of workers,
or on where a run was cut short.
"""

from collections.abc import Sequence
from pathlib import Path

from unsmear.batch.request import Request
from unsmear.core.context import Context
from unsmear.core.errors import Cancelled
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.precedents import Precedent
from unsmear.pipeline.preparing import new_precedents

# A plate's dyes often take turns from file to file, and there are seldom more of them than this.
FIRST_FILES = 6
# Those files are surveyed twice, which a smaller batch would not earn back.
LEAST_FILES = 2 * FIRST_FILES


def precedents_among(
    sources: Sequence[Path], request: Request, run: Context
) -> tuple[Precedent, ...]:
    found: list[Precedent] = []
    for number, source in enumerate(sources[:FIRST_FILES]):
        try:
            image = request.open(source)[0]
            layout = Layout.of(image.shape, image.axes)
            methods = methods_for(request.method, request.values(image)[0], layout)
            part = run.part(number / FIRST_FILES, (number + 1) / FIRST_FILES)
            band = image.data, layout, methods, request.stated(image)
            found += new_precedents(source.name, *band, part, request.fit_on, found)
        except Cancelled:
            raise
        except Exception:  # the file fails again in its turn, and is reported then
            continue
    return tuple(found)
