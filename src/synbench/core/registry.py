"""Chips, procedures, models, drivers and simulated instruments, by name.

Ours are found as a plugin's are, by their base class and `name`, so a new one is a new file.
"""

import inspect
import logging
import pkgutil
from collections import UserDict
from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from synbench.core.errors import Refused

T = TypeVar("T")


class Registry(UserDict[str, T]):
    """The subclasses of `base` in `package`, which is searched at the first use, and in plugins.

    With `read`, it holds instances of `base`, and ours are the package's TOML files.
    """

    def __init__(self, base: type, package: str, read: Callable[[Path], T] | None = None) -> None:
        self._base, self._package, self._read = base, package, read
        self._files: dict[str, Path] = {}
        self._clashes: set[tuple[str, frozenset[Path]]] = set()

    @cached_property
    def data(self) -> dict[str, T]:  # type: ignore[override]
        return dict(self._shipped)

    def add_from(self, plugin: ModuleType, place: str) -> None:
        for name, item in self._defined_in(plugin):
            if name in self._shipped:
                if self._shipped[name] is item:
                    continue
                raise Refused(f"{place}: synbench has its own {name!r}. Rename yours.")
            if inspect.isabstract(item):
                missing = ", ".join(sorted(item.__abstractmethods__))
                raise Refused(f"{place}: {item.__name__} has no {missing}. Define it.")
            home = plugin if self._read else inspect.getmodule(item)
            file = Path(getattr(home, "__file__", None) or place).resolve()
            if self.get(name, item) != item:
                self._warn_of_clash(name, self._files.get(name, file), file)
            self[name], self._files[name] = item, file

    def _warn_of_clash(self, name: str, earlier: Path, later: Path) -> None:
        """Once for each pair, since plugins are loaded again for each bench and run."""
        clash = name, frozenset((earlier, later))
        if earlier != later and clash not in self._clashes:
            self._clashes.add(clash)
            logging.getLogger("synbench").warning(
                "%s and %s both define %r, and the latter's is used. Rename one.",
                *(earlier, later, name),
            )

    @cached_property
    def _shipped(self) -> dict[str, T]:
        folders = import_module(self._package).__path__
        if self._read:
            paths = sorted(path for folder in folders for path in Path(folder).glob("*.toml"))
            chips: list[Any] = [self._read(path) for path in paths]
            return {chip.name: chip for chip in chips}
        modules = pkgutil.walk_packages(folders, f"{self._package}.")
        return dict(pair for m in modules for pair in self._defined_in(import_module(m.name)))

    def _defined_in(self, module: ModuleType) -> Iterator[tuple[str, Any]]:
        for item in list(vars(module).values()):
            is_kind = isinstance(item, type) and issubclass(item, self._base)
            if (isinstance(item, self._base) if self._read else is_kind) and "name" in vars(item):
                yield vars(item)["name"].lower(), item  # As chip and bench files are read.
