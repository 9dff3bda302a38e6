"""Writing into a folder that may hold the user's files too."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tepplat.errors import InputError

Writer = Callable[[Path], object]

#: Lists what tepplat wrote, with checksums: a file that the user has edited since is the user's.
LEDGER = ".tepplat-files.json"
_FILE_NAME = re.compile(r"([\w-]+/)?[\w-]+\.\w+")


def text_writer(text: str) -> Writer:
    return lambda path: path.write_text(text, encoding="utf-8")


class OutputFolder:
    """A folder in which tepplat replaces and deletes only what it wrote itself. Names are relative to it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def claim(self, *patterns: str) -> None:
        """Refuse now what `write` would refuse later, for any names that match these glob patterns."""
        with self._refusing_os_errors():
            found = [path.relative_to(self.path) for pattern in patterns for path in self.path.glob(pattern)]
            names = [name.as_posix() for name in found if _FILE_NAME.fullmatch(name.as_posix())]
            self._refuse_others([*names, *patterns], self._ledger())
            nearest = next(
                path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path)
            )
            with _staging(nearest):
                pass

    def write(
        self,
        files: Mapping[str, Writer],
        *,
        stale: Callable[[str], bool] = lambda name: False,
        own: bool = True,
    ) -> None:
        """Write all the files or none, and delete those of tepplat's other files that are `stale`.

        Unless they are tepplat's `own`, the new files are the user's from then on.

        The last file is the first to go and the last to arrive, so it never stands beside another run's
        files, even if the process is killed.
        """
        with self._refusing_os_errors():
            self.path.mkdir(parents=True, exist_ok=True)
            with _staging(self.path) as staging:
                new = {name: [_stage(staging / "new" / name, writer)] for name, writer in files.items()}
                old = self._ledger()
                self._refuse_others(list(files), old)
                dropped = [name for name in old if name not in new and stale(name)]
                both = {name: [*old.get(name, []), *new.get(name, [])] for name in old | new}
                self._write_ledger(both, staging)
                self._swap(list(files), [name for name in dropped if self._is_own(name, old)], staging)
                kept = {name: old[name] for name in old if name not in dropped}
                self._write_ledger(kept | new if own else kept, staging)

    def clear(self, stale: Callable[[str], bool]) -> None:
        """Delete those of tepplat's files that are `stale`, and the folder if that empties it."""
        if self._ledger():
            self.write({}, stale=stale)
            with suppress(OSError):
                self.path.rmdir()

    def _swap(self, arriving: list[str], leaving: list[str], staging: Path) -> None:
        # A lone file is replaced in one step, with no moment in which it is missing.
        replaced = list(reversed(arriving)) if len(arriving) > 1 else []
        present = [name for name in [*replaced, *leaving] if (self.path / name).exists()]
        moves = [(self.path / name, staging / "old" / name) for name in present]
        moves += [(staging / "new" / name, self.path / name) for name in arriving]
        done = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                target.replace(source)
            raise
        for folder in {(self.path / name).parent for name in leaving} - {self.path}:
            with suppress(OSError):
                folder.rmdir()

    def _refuse_others(self, names: list[str], ledger: dict[str, list[str]]) -> None:
        remedy = "Move it, or choose another output folder."
        for name in names:
            path = self.path / name
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                raise InputError("this file is in the way of a folder", file=path.parent, remedy=remedy)
            if os.path.lexists(path) and not self._is_own(name, ledger):
                cause = "was changed after tepplat wrote it" if name in ledger else "is not tepplat's"
                raise InputError(f"this file {cause}, and would be overwritten", file=path, remedy=remedy)

    def _is_own(self, name: str, ledger: dict[str, list[str]]) -> bool:
        path = self.path / name
        return name in ledger and path.is_file() and not path.is_symlink() and _checksum(path) in ledger[name]

    def _ledger(self) -> dict[str, list[str]]:
        try:
            entries = json.loads((self.path / LEDGER).read_text(encoding="utf-8"))
            return {name: list(sums) for name, sums in entries.items() if _FILE_NAME.fullmatch(name)}
        except (OSError, ValueError, AttributeError, TypeError):
            return {}  # nothing is known to be tepplat's, which is the safe side

    def _write_ledger(self, entries: dict[str, list[str]], staging: Path) -> None:
        if not entries:
            (self.path / LEDGER).unlink(missing_ok=True)
            return
        _stage(staging / LEDGER, text_writer(json.dumps(entries, indent=1) + "\n"))
        (staging / LEDGER).replace(self.path / LEDGER)

    @contextmanager
    def _refusing_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"can't write there ({error.strerror or error})",
                file=self.path,
                remedy="Choose another output folder.",
            ) from error


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """A folder for the time being, with its parent's permissions.

    On Windows, `tempfile`'s would leave the files readable by their owner alone, and it retries all but
    for ever where it may not write.
    """
    folder = parent / f".tepplat-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _stage(path: Path, writer: Writer) -> str:
    path.parent.mkdir(parents=True, exist_ok=True)
    writer(path)
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    return _checksum(path)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
