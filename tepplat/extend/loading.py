"""Turn what names a plugin into a module or object that has hooks."""

import hashlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from tepplat.errors import InputError, blame


def load_extra(plugin: Any) -> tuple[str, Any]:
    """The name and the hooks of a plugin that the caller gave: a module, an object or a .py file."""
    if isinstance(plugin, str | os.PathLike):
        return Path(plugin).stem, _load_file(Path(plugin))
    return getattr(plugin, "__name__", type(plugin).__name__), plugin


def identity(plugin: Any) -> object:
    """What tells that two plugins are the same one, perhaps both installed and given as a file."""
    file = getattr(plugin, "__file__", None) if isinstance(plugin, ModuleType) else None
    return Path(file).resolve() if file else id(plugin)


def _load_file(path: Path) -> ModuleType:
    if path.suffix != ".py" or not path.is_file():
        raise InputError("no such Python file", file=path, remedy="A local plugin is one .py file.")
    source = path.read_bytes()
    name = f"tepplat_local_{hashlib.sha256(os.fsencode(path.resolve()) + source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        with blame(path.stem, "its import"):
            exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    import cloudpickle

    # Workers can't import this module, so its functions must travel with their code.
    cloudpickle.register_pickle_by_value(module)
    return module
