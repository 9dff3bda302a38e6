"""The program's exit statuses, and how an error ends it."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import click

from tepplat.errors import InputError, TepplatError

DEBUG = "tepplat.debug"


class Status(IntEnum):
    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    NO_PLAN = 3
    CHECK_FAILED = 4
    INTERRUPTED = 130


@contextmanager
def plain_errors(context: click.Context) -> Iterator[None]:
    """End on any error with one message and its exit status. `--debug` adds the traceback."""
    try:
        yield
    except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
        raise
    except (KeyboardInterrupt, Exception) as error:
        from tepplat.report.wording import printable

        if context.meta.get(DEBUG):
            from traceback import format_exc

            click.echo("\n".join(map(printable, format_exc().split("\n"))), err=True)
        status, message = _explain(error)
        click.echo("\n  ".join(map(printable, message.split("\n"))), err=True)
        context.exit(status)


def _explain(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, KeyboardInterrupt):
        return Status.INTERRUPTED, "Interrupted."
    if isinstance(error, InputError):
        return Status.BAD_INPUT, f"Error: {error}"
    cause = error if isinstance(error, TepplatError) else f"fault in tepplat: {type(error).__name__}: {error}"
    return Status.FAULT, f"Error: {cause}\nAdd --debug for the traceback."
