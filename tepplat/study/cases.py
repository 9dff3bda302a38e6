"""The bundled cases. The command line lists them, so this module imports nothing heavy."""

import tomllib
from pathlib import Path


def bundled_studies() -> dict[str, Path]:
    """Every bundled study file, by the name a user gives: `case`, or `case/variant`."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "_cases" if (package / "_cases").is_dir() else package.parent / "cases"
    studies = {}
    for path in folder.glob("*/*.toml"):
        variant = "" if path.stem == "study" else f"/{path.stem}"
        studies[path.parent.name + variant] = path
    return dict(sorted(studies.items(), key=lambda item: item[0].split("/")))


def bundled_cases() -> dict[str, str]:
    """The one-line description of each bundled case and variant."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8")).get("description", "")
        for name, path in bundled_studies().items()
    }
