"""pandapower's JSON, read so that a file can't import or run code, or read other files.

pandapower imports whatever module a file names before it looks at its own allow-list. So the document is
first parsed as plain JSON, the documents embedded in its strings included, and every object is checked.
"""

from __future__ import annotations

import json
import re
import warnings as python_warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tepplat.errors import InputError
from tepplat.files import limits
from tepplat.files.text_files import read_text

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
# pandapower passes an object's other keys on as arguments, to `pandas.read_json` among others.
_OBJECT_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_OBJECT_KEYS |= {"index_name", "index_names", "column_name", "column_names"}
_NUMPY_TYPES = ["array", "bool", "bool_", "intc", "longlong", "float16", "float32", "float64", "complex128"]
_NUMPY_TYPES += [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_VALUES = {
    ("pandapower.auxiliary", "pandapowerNet"),
    *(("numpy", name) for name in _NUMPY_TYPES),
    *(("builtins", name) for name in ("tuple", "set", "frozenset", "complex")),
    *((module, "Index") for module in ("pandas", "pandas.core.indexes.base")),
    *((module, "RangeIndex") for module in ("pandas", "pandas.core.indexes.range")),
    *(("pandas", name) for name in ("Int64Index", "DatetimeIndex")),
    *(("shapely", name) for name in ("Point", "LineString", "Polygon")),
}
_IMPROPER = re.compile(r"[\0\ud800-\udfff]")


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
        raise limits.too_deep(file) from None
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
    if _IMPROPER.search("".join(found)):
        raise ValueError("a key is not proper text")
    return found


def _check_value(value: Any, file: object, depth: int) -> None:
    if depth > limits.MAX_NESTING:
        raise limits.too_deep(file)
    if isinstance(value, dict) and ("_module" in value or "_class" in value):
        _check_object(value, file, depth)
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        if isinstance(item, dict | list):
            _check_value(item, file, depth + 1)
        elif isinstance(item, str) and (item == "_module" or _IMPROPER.search(item)):
            # As a label of a Series, this would make it pass for an object that names a module.
            raise _malformed(f"it holds the text {item[:40]!a}", file)


def _check_object(entry: dict[str, Any], file: object, depth: int) -> None:
    kind = (str(entry.get("_module")), str(entry.get("_class")))
    if kind not in _TABLES and kind not in _VALUES and kind not in _pandapower_classes():
        raise InputError(
            f"it holds a '{kind[1][:80]}' from the module '{kind[0][:80]}', but a file may not load code",
            file=file,
            remedy="Remove that object and save again, or load the net in Python and pass it to Study.",
        )
    content = entry.get("_object")
    # An object within an object could turn into text that was never checked.
    is_wrapped = isinstance(content, dict) and "_module" in content
    if "_object" not in entry or is_wrapped or (kind in _TABLES and not isinstance(content, str)):
        raise _malformed(f"a {kind[1]} is malformed", file)
    if unknown := entry.keys() - _OBJECT_KEYS:
        raise _malformed(f"a {kind[1]} has the unknown key '{min(unknown)}'", file)
    dtypes = entry.get("dtype")
    for dtype in dtypes.values() if isinstance(dtypes, dict) else [dtypes]:
        if re.search(r"\d{4}|\(", str(dtype)):
            raise _malformed(f"a {kind[1]} has the oversized type '{str(dtype)[:40]}'", file)
    # A table's text must be JSON, or pandas would take it for the path of another file.
    if isinstance(content, str) and (kind in _TABLES or content.lstrip()[:1] in ("{", "[", '"')):
        check_json(content, file, depth + 1)


@cache
def _pandapower_classes() -> set[tuple[str, str]]:
    """pandapower's own controllers, characteristics and the like, which are restored as plain attributes."""
    import pandapower.control
    import pandapower.protection.protection_devices.fuse
    import pandapower.protection.protection_devices.ocrelay
    import pandapower.timeseries

    classes: list[type] = [pandapower.io_utils.JSONSerializableClass, Enum]
    for cls in classes:
        classes += type.__subclasses__(cls)
    return {(cls.__module__, cls.__name__) for cls in classes if cls.__module__.startswith("pandapower.")}


def _malformed(cause: str, file: object) -> InputError:
    return InputError(cause, file=file, remedy="Save the network again with pandapower's to_json.")
