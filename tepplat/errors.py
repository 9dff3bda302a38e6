"""The errors that tepplat raises on purpose."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from traceback import walk_stack, walk_tb
from types import FrameType


class TepplatError(Exception):
    """Base of every error that tepplat raises on purpose."""


class InputError(TepplatError):
    """Something the user gave is wrong. The message names the place, the cause and the remedy."""

    def __init__(
        self,
        cause: str,
        *,
        file: object = None,
        row: object = None,
        column: str | None = None,
        remedy: str | None = None,
    ) -> None:
        parts = [("{}", file), ("row {}", row), ("column '{}'", column)]
        place = ", ".join(form.format(part) for form, part in parts if part is not None)
        message = f"{place}: {cause}" if place else cause
        super().__init__(f"{message.rstrip('.')}. {remedy}" if remedy else message)


class PluginError(TepplatError):
    """A plugin failed. The message names the plugin and the hook."""


class SolverError(TepplatError):
    """The solver ended in a state from which no answer can be trusted."""


class WorkersLost(TepplatError):
    """Worker processes keep dying, so a step can't be finished."""


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A remedy naming the nearest known word, or the first few when none is near."""
    names = [str(name) for name in known]
    if nearest := get_close_matches(str(word), names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "Remove it."
    return f"Use one of: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


@contextmanager
def blame(plugin: str, hook: str) -> Iterator[None]:
    """Report an unexpected fault inside the block as the named plugin's, with its file and line."""
    try:
        yield
    except TepplatError:
        raise
    except Exception as error:
        frames = [(frame, line) for frame, line in walk_tb(error.__traceback__) if _is_foreign(frame)]
        # The plugin's deepest line, not that of a library which it called.
        own = [(frame, line) for frame, line in frames if _package(frame) == _package(frames[0][0])]
        place = f" ({_place(*own[-1])})" if own else ""
        raise PluginError(
            f"plugin '{plugin}' failed in {hook}: {type(error).__name__}: {error}{place}"
        ) from error


def calling_line() -> str:
    """The file and line of the plugin that is calling into tepplat or Pyomo, for a fault found later."""
    return next((_place(*found) for found in walk_stack(inspect.currentframe()) if _is_foreign(found[0])), "")


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _is_foreign(frame: FrameType) -> bool:
    return _package(frame) not in ("tepplat", "contextlib", "pluggy", "pydantic", "pyomo")


def _place(frame: FrameType, line: int) -> str:
    return f"{frame.f_code.co_filename}, line {line}"
