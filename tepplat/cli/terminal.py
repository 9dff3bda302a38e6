"""Printing in which a user's names stay text: nothing is read as markup, and control codes are spelt out."""

import re
import shlex
import sys
from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from tepplat.report.wording import printable


class _Trimmed(Table):
    """A table without spaces at the ends of its lines, which would wrap in a narrower window or an email."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for line in Segment.split_lines(super().__rich_console__(console, options)):  # type: ignore[arg-type]
            trimmed = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            trimmed.rstrip()
            yield trimmed


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")  # a legacy code page can't show every name
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def text(value: object, style: str = "") -> Text:
    return Text(printable(value), style)


def wrapped(value: object, style: str = "") -> Table:
    grid = _Trimmed.grid()
    grid.add_column(overflow="fold")
    grid.add_row(text(value, style))
    return grid


def table(header: Sequence[str], rows: Iterable[Sequence[object]], numbers: Collection[str] = ()) -> Table:
    """A table with the `numbers` columns flush right. Long cells fold, since a cut number would mislead."""
    drawn = _Trimmed(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim", border_style="dim"
    )
    for name in header:
        drawn.add_column(text(name), justify="right" if name in numbers else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return drawn


def listing(rows: Iterable[tuple[object, object]]) -> Table:
    """Labels with their texts beside them."""
    grid = _Trimmed.grid(padding=(0, 2))
    grid.add_column(style="bold", overflow="fold")
    grid.add_column(overflow="fold")
    for label, value in rows:
        grid.add_row(text(label), value if isinstance(value, Text | Table) else text(value))
    return grid


def command_line(*words: object) -> str:
    """Words as they must be typed in this system's shell."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    # Double quotes are the ones that both cmd and PowerShell know.
    return " ".join(word if re.fullmatch(r"[\w./\\:=-]+", word) else f'"{word}"' for word in map(str, words))
