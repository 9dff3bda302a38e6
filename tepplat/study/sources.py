"""Work out what the first argument of `Study` is."""

import os
from pathlib import Path
from typing import Any

from tepplat.errors import InputError, did_you_mean
from tepplat.study.cases import bundled_studies
from tepplat.study.networks.loading import LIBRARY_PREFIX, is_net
from tepplat.study.settings import Settings, read_study_file


def open_source(source: Any, warnings: list[str]) -> tuple[str, Settings]:
    """The study's name and its first settings."""
    if is_net(source):
        return str(source.get("name") or "network"), Settings().overlaid({"network": source})
    if not isinstance(source, str | os.PathLike):
        remedy = "Give a study file, a bundled case's name, a network file or a pandapowerNet."
        raise InputError(f"a study can't be made from the type {type(source).__name__}", remedy=remedy)
    text = str(source)
    if text.startswith(LIBRARY_PREFIX):
        return text.removeprefix(LIBRARY_PREFIX), Settings().overlaid({"network": text})
    path = Path(os.path.expanduser(text))  # noqa: PTH111
    if os.path.isfile(path / "study.toml"):  # noqa: PTH113
        path /= "study.toml"
    if os.path.isfile(path):  # noqa: PTH113
        path = path.absolute()
        if path.suffix.lower() != ".toml":
            return path.stem, Settings().overlaid({"network": path})
        return path.resolve().parent.name if path.stem == "study" else path.stem, read_study_file(
            path, warnings
        )
    cases = bundled_studies()
    if path.as_posix() in cases:
        return path.as_posix(), read_study_file(cases[path.as_posix()], warnings)
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError("this folder has no study.toml", file=path, remedy="Name a study file.")
    remedy = did_you_mean(text, cases) if cases and not path.suffix else "Check the name and the folder."
    raise InputError("no such file, folder or bundled case", file=text, remedy=remedy)
