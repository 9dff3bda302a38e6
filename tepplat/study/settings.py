"""A study's settings before they are checked: its files, the caller's arguments and overrides, in layers."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from pathlib import Path
from typing import Any

from tepplat.errors import InputError
from tepplat.files import limits
from tepplat.files.text_files import read_text
from tepplat.study.cases import bundled_studies

Key = tuple[str, ...]
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*){{{limits.MAX_NESTING}}}""")


@dataclass(frozen=True)
class Settings:
    """Nested values, and the layers they came from: a study file each, or None for the caller."""

    values: dict[str, Any] = field(default_factory=dict)
    layers: tuple[tuple[Path | None, Mapping[str, Any]], ...] = ()

    def overlaid(self, values: Mapping[str, Any], file: Path | None = None) -> Settings:
        """These settings under others. Sections merge key by key, and None removes a key."""
        current = dict(self.values)
        # `scenarios = "file"` is short for a section with that `file`, to which a later layer may add.
        if _is_section(values.get("scenarios")) and not _is_section(current.get("scenarios", {})):
            adds = not values["scenarios"].keys() & {"file", "samples"}
            current["scenarios"] = {"file": current["scenarios"]} if adds else {}
        return Settings(_merged(current, values, file), (*self.layers, (file, values)))

    def overridden(self, overrides: Mapping[str, Any]) -> Settings:
        """These settings with dotted keys, such as `solver.gap`, set."""
        settings = self
        for key, value in overrides.items():
            parts = [part.strip() for part in str(key).split(".")]
            if not all(parts):
                raise InputError(f"'{key}' is not a key", remedy="Write it as section.key.")
            for part in reversed(parts):
                value = {part: value}
            settings = settings.overlaid(value)
        return settings

    def file_of(self, key: Key) -> Path | None:
        """The study file that last set this key or, if none did, its section."""
        for length in range(len(key), 0, -1):
            for file, values in reversed(self.layers):
                if any(found[:length] == key[:length] for found, _ in _leaves(values)):
                    return file
        return None

    def locate(self, name: str | os.PathLike[str]) -> Path:
        """A path is relative to the study file that gives it, and the caller's to the working folder."""
        files = [file for file, _ in self.layers if file]
        writers = [
            file
            for file, values in self.layers
            if any(isinstance(value, str | Path) and str(value) == str(name) for _, value in _leaves(values))
        ]
        folders = [writers[-1].parent if writers[-1] else Path()] if writers else []
        if not writers or writers[-1] is None:
            folders += [file.parent for file in reversed(files)]
        # A study file written on Windows has to work elsewhere too.
        spellings = dict.fromkeys([str(name), str(name).replace("\\", "/")])
        paths = [folder / os.path.expanduser(text) for folder in folders or [Path()] for text in spellings]  # noqa: PTH111
        return next(filter(os.path.exists, paths), paths[0])

    def table(self, source: Any, what: str) -> Any:
        """A table's source as a `Path` or a DataFrame."""
        if isinstance(source, str | os.PathLike):
            return self.locate(source)
        if not hasattr(source, "columns"):
            remedy = "Name a .csv or .xlsx file or, in Python, give a DataFrame."
            raise InputError(
                f"{what} can't be of type {type(source).__name__}", file=self.file_of((what,)), remedy=remedy
            )
        return source


def read_study_file(path: Path, warnings: list[str], extenders: tuple[Path, ...] = ()) -> Settings:
    """Read a study file, on top of the `base` that it extends."""
    if path.resolve() in extenders:
        raise InputError("it is its own base", file=path, remedy="Remove `base` from one of the files.")
    limits.check_limit(len(extenders), limits.MAX_BASES, "base files", path)
    values = _parse_toml(read_text(path, limits.MAX_STUDY_BYTES, warnings), path)
    check_format(values, path)
    base = values.pop("base", None)
    if base is None:
        return Settings().overlaid(values, path)
    if not isinstance(base, str) or "\0" in base:
        raise InputError("base must name a study file", file=path, remedy='Write base = "study.toml".')
    beside = path.parent / base
    found = beside if os.path.isfile(beside) else bundled_studies().get(base, beside)  # noqa: PTH113
    settings = read_study_file(found, warnings, (*extenders, path.resolve()))
    return settings.overlaid({"description": None, **values}, path)


def check_format(values: Mapping[str, Any], file: Path | None) -> None:
    """Refuse another format before its keys are taken for mistakes."""
    version = values.get("format", 1)
    if version != 1 or isinstance(version, bool):
        remedy = "Write format = 1, or upgrade tepplat if a newer version wrote the study."
        raise InputError(f"this tepplat reads format 1, not format {version!r}", file=file, remedy=remedy)


def parse_override(text: str) -> tuple[str, Any]:
    """Split `section.key=value` into its key and its value."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not an override", remedy="Write it as section.key=value.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """Read a TOML value. What isn't one is taken as a string, unless it opens like a list or a table."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        values = _parse_toml(f"value = {text}", f"the value {text[:60]}")
    except InputError:
        if text.startswith(("[", "{", '"')):
            raise
        return text
    value = values["value"]
    cut_by_comment = "#" in text and not isinstance(value, str | list | dict)
    return text if len(values) > 1 or cut_by_comment or isinstance(value, date | time) else value


def _parse_toml(text: str, file: object) -> dict[str, Any]:
    # tomllib takes quadratic time and memory over a key with thousands of dotted parts.
    if _LONG_KEY.search(text):
        raise limits.too_deep(file)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise limits.too_deep(file) from None
    except ValueError as error:
        remedy = (
            'Put text in straight "quotes", write decimals with a point, and paths with / between folders.'
        )
        if "\xa0" in text:
            remedy = "It holds a no-break space, as text copied from a web page does: retype the line."
        raise InputError(f"this is not valid TOML: {error}", file=file, remedy=remedy) from None


def _is_section(value: object) -> bool:
    # A pandapowerNet is a dict too.
    return isinstance(value, Mapping) and not hasattr(value, "bus")


def _merged(old: Mapping[str, Any], new: Mapping[str, Any], file: object, depth: int = 0) -> dict[str, Any]:
    if depth > limits.MAX_NESTING:
        raise limits.too_deep(file)
    merged = dict(old)
    for key, value in zip(map(str, new), new.values(), strict=True):
        if value is None:
            merged.pop(key, None)
        elif _is_section(value):
            merged[key] = _merged(merged[key] if _is_section(merged.get(key)) else {}, value, file, depth + 1)
        else:
            # A study must not change when its caller goes on to edit a DataFrame.
            merged[key] = value.copy() if hasattr(value, "columns") else value
    return merged


def _leaves(values: Mapping[str, Any], section: Key = ()) -> Iterator[tuple[Key, Any]]:
    for key, value in values.items():
        if _is_section(value) and value:
            yield from _leaves(value, (*section, key))
        else:
            yield (*section, key), value
