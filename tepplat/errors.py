"""The errors that tepplat raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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
    """Report an unexpected fault inside the block as the named plugin's."""
    try:
        yield
    except TepplatError:
        raise
    except Exception as error:
        raise PluginError(f"plugin '{plugin}' failed in {hook}: {type(error).__name__}: {error}") from error
