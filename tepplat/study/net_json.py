"""pandapower's JSON, read so that a file can't import or run code, or read other files.

pandapower imports whatever module a file names before it looks at its own allow-list. So the document is
first parsed as plain JSON, the documents embedded in its strings included, and every object is checked.
"""

from __future__ import annotations

import json
import warnings as python_warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tepplat.errors import InputError
from tepplat.study import limits
from tepplat.study.text_files import read_text

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
# pandapower hands a table's other keys to `pandas.read_json` as arguments.
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}
_NUMPY_TYPES = ["array", "bool", "bool_", "intc", "longlong", "float16", "float32", "float64", "complex128"]
_NUMPY_TYPES += [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_VALUES = {
    ("pandapower.auxiliary", "pandapowerNet"),
    *(("numpy", name) for name in _NUMPY_TYPES),
    *(("builtins", name) for name in ("tuple", "set", "frozenset", "complex")),
    *((module, "Index") for module in ("pandas", "pandas.core.indexes.base")),
    *((module, "RangeIndex") for module in ("pandas", "pandas.core.indexes.range")),
}


def read_net_json(path: str | Path, warnings: list[str] | None = None) -> pandapowerNet:
    """Read a file written by `pandapower.to_json`."""
    path = Path(path)
    text = read_text(path, limits.MAX_NETWORK_BYTES, [] if warnings is None else warnings)
    check_json(text, path)

    import pandapower

    with network_faults(path):
        net = pandapower.from_json_string(text)
        if not isinstance(net, pandapower.pandapowerNet):
            raise InputError(
                "this JSON is not a pandapower network", file=path, remedy="Save one with to_json."
            )
        pandapower.convert_format(net)
    return net


@contextmanager
def network_faults(path: Path) -> Iterator[None]:
    """Report whatever pandapower raises on a damaged file as a fault of that file."""
    try:
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")  # about old formats, which are converted
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"pandapower can't read this network ({type(error).__name__}: {str(error)[:200]})"
        raise InputError(cause, file=path, remedy="Save it again from pandapower.") from error


def check_json(text: str, file: object, depth: int = 0) -> None:
    """Refuse a JSON document that holds anything but data and pandapower's own objects."""
    try:
        document = json.loads(text, object_pairs_hook=_unambiguous_object)
    except RecursionError:
        raise _too_deep(file) from None
    except ValueError as error:
        part = "a table or object in it" if depth else "this"
        raise InputError(
            f"{part} is not valid JSON ({error})", file=file, remedy="Save it with to_json."
        ) from None
    _check_value(document, file, depth)


def _unambiguous_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """pandas has a JSON parser of its own, which must not find other keys than this one does."""
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key is repeated")
    if any("\0" in key or not (key.isascii() or _is_unicode(key)) for key in found):
        raise ValueError("a key is not proper text")
    return found


def _is_unicode(text: str) -> bool:
    return not any("\ud800" <= character <= "\udfff" for character in text)


def _check_value(value: Any, file: object, depth: int) -> None:
    if depth > limits.MAX_NESTING:
        raise _too_deep(file)
    if isinstance(value, dict):
        if "_module" in value or "_class" in value:
            _check_object(value, file, depth)
        value = value.values()
    elif not isinstance(value, list):
        return
    for item in value:
        if isinstance(item, dict | list):
            _check_value(item, file, depth + 1)


def _check_object(entry: dict[str, Any], file: object, depth: int) -> None:
    kind = (str(entry.get("_module")), str(entry.get("_class")))
    if kind not in _TABLES and kind not in _VALUES and kind not in _pandapower_classes():
        raise InputError(
            f"it holds a '{kind[1][:80]}' from the module '{kind[0][:80]}', but a file may not load code",
            file=file,
            remedy="Remove that object and save again, or load the net in Python and pass it to Study.",
        )
    if kind in _TABLES and (unknown := entry.keys() - _TABLE_KEYS):
        raise InputError(
            f"a table has the unknown key '{min(unknown)}'", file=file, remedy="Save it with to_json."
        )
    # A table's text must be JSON, or pandas would take it for the path of another file.
    for content in (entry.get("_object"), entry.get("_state")):
        if isinstance(content, str) and (
            kind in _TABLES or content.lstrip("\ufeff \t\r\n")[:1] in ("{", "[", '"')
        ):
            check_json(content, file, depth + 1)


@cache
def _pandapower_classes() -> set[tuple[str, str]]:
    """pandapower's own controllers, characteristics and the like, which are restored as plain attributes."""
    import pandapower.control
    import pandapower.timeseries

    classes: list[type] = [pandapower.io_utils.JSONSerializableClass, Enum]
    for cls in classes:
        classes += type.__subclasses__(cls)
    return {(cls.__module__, cls.__name__) for cls in classes if cls.__module__.startswith("pandapower.")}


def _too_deep(file: object) -> InputError:
    cause = f"it is nested deeper than the limit of {limits.MAX_NESTING} levels"
    return InputError(cause, file=file, remedy="Save it with to_json.")
