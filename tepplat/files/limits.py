"""The stated limits on input. They lie far above real studies, and are checked before memory is spent."""

from pathlib import Path

from tepplat.errors import InputError

MAX_STUDY_BYTES = 1_000_000
MAX_TABLE_BYTES = 200_000_000
MAX_NETWORK_BYTES = 500_000_000
MAX_UNZIPPED_BYTES = 500_000_000
MAX_RESULT_BYTES = 4_000_000_000
MAX_NESTING = 50
MAX_BASES = 20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 20_000_000
MAX_COUNT = 1_000
MAX_CIRCUITS = 100_000
MAX_BLOCKS = 1_000_000
MAX_SAMPLES = 100_000
MAX_SAMPLED_PROFILES = 1_000
MAX_REDUCED_STATES = 10_000
MAX_OUTAGES = 1_000_000
MAX_STATES = 1_000_000
MAX_MAGNITUDE = 1e14


def check_limit(amount: float, limit: float, what: str, file: object = None) -> None:
    """Refuse more of something than its limit. `what` is a plural, such as "rows"."""
    if amount > limit:
        raise InputError(
            f"too many {what}: {amount:,} is over the limit of {limit:,}",
            file=file,
            remedy="Check for a mistake, or make the study smaller.",
        )


def too_deep(file: object) -> InputError:
    cause = f"it is nested deeper than the limit of {MAX_NESTING} levels"
    return InputError(cause, file=file, remedy="Check that this is the right file.")


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse a path that is not an ordinary, readable file within its size limit."""
    try:
        if not path.exists():
            raise InputError("no such file", file=path, remedy="Check the name and the folder.")
        if not path.is_file():
            raise InputError("this is not an ordinary file", file=path, remedy="Name a file.")
        check_limit(path.stat().st_size, max_bytes, "bytes", path)
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"the file can't be read ({error.strerror})", file=path) from error
