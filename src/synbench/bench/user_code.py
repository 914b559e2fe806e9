"""Python files that a bench file names."""

import importlib
import sys
import traceback
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from synbench.core.errors import Refused, unknown


def load_module(where: str) -> ModuleType:
    """A `.py` file, run again only if it has changed, or else an installed module."""
    try:
        return _load_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == where]
        place = f"{where}, line {lines[-1]}" if lines else where
        raise Refused(f"{place} cannot be loaded: {type(error).__name__}: {error}") from None


def load_function(where: str) -> Callable[..., Any]:
    """From `FILE.py:NAME` or `MODULE:NAME`."""
    place, _, name = where.rpartition(":")
    functions: dict[str, Callable[..., Any]] = {
        key: item for key, item in vars(load_module(place)).items() if callable(item)
    }
    if name not in functions:
        raise unknown("function", name, functions, place)
    return functions[name]


def _load_file(path: Path) -> ModuleType:
    source = path.read_bytes()
    name = f"synbench_plugin_{path.stem}_{zlib.crc32(bytes(path) + source):08x}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        sys.path.append(str(path.parent))  # So that it can import its neighbours.
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[name]
