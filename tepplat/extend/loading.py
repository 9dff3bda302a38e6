"""Turn what names a plugin into a module or object that has hooks."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from tepplat.errors import InputError, PluginError, blame
from tepplat.extend.hookspecs import hookimpl
from tepplat.extend.offers import Offer

#: A .py file, a module, a formulation or another such class, or any object with hooks.
Plugin = str | os.PathLike[str] | ModuleType | type[Offer] | object


def as_list(plugins: Iterable[Plugin] | Plugin) -> list[Plugin]:
    """One plugin stands for a list of it."""
    return list(plugins) if isinstance(plugins, Iterable) and not isinstance(plugins, str) else [plugins]


def load_extra(plugin: Plugin) -> tuple[str, object]:
    """The name and the hooks of a plugin that the caller gave."""
    if isinstance(plugin, type) and issubclass(plugin, Offer) and plugin.study_section:
        hook = {f"tepplat_{plugin.study_section}": hookimpl(lambda: [plugin])}
        return str(getattr(plugin, "name", None) or plugin.__name__), SimpleNamespace(**hook)
    if isinstance(plugin, Offer):
        name = type(plugin).__name__
        raise PluginError(
            f"plugin '{name}' is given as an instance. Give the class itself: plugins=[{name}]."
        )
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
