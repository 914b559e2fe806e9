"""The Python files that a bench names: their copies in a folder, and which of them may run."""

import getpass
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from importlib.util import find_spec
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from synbench.core.errors import Refused
from synbench.records.checksums import sha256
from synbench.records.files import store
from synbench.records.manifest import CodeFile

Tables = Mapping[str, Any]
"""A bench file's content, as a run or a lot stores it."""


def carry_code(folder: Path, wiring: Tables) -> list[CodeFile]:
    """Copy the files that `wiring` names, with the neighbours that they import."""
    carried = []
    for place in dict.fromkeys(place for place in code_places(wiring) if place.endswith(".py")):
        sources = {}
        for path in (Path(place), *_neighbours(Path(place))):
            with suppress(OSError):  # A dry run needs no factory, so its file may be missing.
                sources[path] = path.read_bytes()
        # A version that was edited before a resume gets a folder of its own.
        version = sha256(b"".join(sources.values()))[:8]
        for path, content in sources.items():
            stored = f"plugins/{version}/{path.relative_to(Path(place).parent).as_posix()}"
            stored = stored.replace("/.", "/_.")
            (folder / stored).parent.mkdir(parents=True, exist_ok=True)
            store(folder / stored, content, folder)
            carried.append(CodeFile(source=str(path), stored=stored, sha256=sha256(content)))
    return carried


def author_of(wiring: Tables) -> str:
    """Tells this user on this computer from others, without naming either."""
    return _this_user() if code_places(wiring) else ""


def code_places(wiring: Tables) -> list[str]:
    """Its plugins, its factories' files or modules, and a VISA library that is named by path."""
    places: list[str] = []

    def note(place: str) -> str:
        places.append(place)
        return place

    _replaced(wiring, note)
    return places


@dataclass(frozen=True)
class StoredCode:
    """The code that a stored run or lot names."""

    folder: Path
    wiring: Tables
    copies: Sequence[CodeFile]
    author: str
    is_trusted: bool

    def runnable(self, place: str) -> str:
        """Where to load it from. Refuses code that came with the folder, unless it is trusted."""
        copy = next((each for each in reversed(self.copies) if each.source == place), None)
        if self._is_users_own(place) and (copy is None or Path(place).exists()):
            return place
        if not self.is_trusted:
            raise Refused(
                f"{self.folder} names the code {place}, which is gone or is not known to be yours. "
                f"Read {self.folder / copy.stored if copy else 'it'}, then add --trust-code "
                "(in Python, trust_code=True) to let it run."
            )
        return self._verified(copy) if copy else place

    def runnable_wiring(self) -> dict[str, Any]:
        return _replaced(self.wiring, self.runnable)

    def check_sim(self, sim: Mapping[str, object]) -> None:
        """`--sim wiring` names a second bench file, whose plugins would run."""
        if "wiring" in sim and not str(sim["wiring"]).startswith("sim:"):
            self.runnable(str(Path(str(sim["wiring"])).absolute()))

    def _is_users_own(self, place: str) -> bool:
        """It is on this computer, apart from the folder. Old folders do not name their author."""
        if self.author not in ("", _this_user()):
            return False
        if not _is_path(place) and place.partition(".")[0] in sys.stdlib_module_names:
            return False  # No adapter comes from there, but os.system does.
        paths = [Path(place)] if _is_path(place) else _module_paths(place)
        if not self.author and any(map(_is_in_a_record, paths)):
            return False  # The folder may be a copy, whose original is still within reach.
        return all(
            path.is_absolute()
            # Through these, a path can reach the folder wherever it was unpacked.
            and not {"proc", "dev"} & set(Path(os.path.normpath(path)).parts[1:2])
            and not Path(os.path.normpath(path)).is_relative_to(self.folder)
            and not Path(os.path.realpath(path)).is_relative_to(self.folder.resolve())
            for path in paths
        )

    def _verified(self, copy: CodeFile) -> str:
        for each in self.copies:
            path = self.folder / each.stored
            if not path.is_file() or sha256(path.read_bytes()) != each.sha256:
                raise Refused(f"{path} is not as the run stored it. Restore it from a backup.")
        return str(self.folder / copy.stored)


def _replaced(wiring: Tables, change: Callable[[str], str]) -> dict[str, Any]:
    """The bench file's reader forgives capitals and spaces, so this must too."""
    tables = deepcopy(dict(wiring))
    for key in _keys(tables, "plugins"):
        listed = tables[key] if isinstance(tables[key], list | tuple) else [tables[key]]
        tables[key] = [change(str(place).strip()) for place in listed]
    for key in _keys(tables, "visa"):
        library, at, backend = str(tables[key]).strip().partition("@")
        if _is_path(library) and backend not in ("sim", "synbench"):
            tables[key] = f"{change(library)}{at}{backend}"
    for table in (tables[key] for key in _keys(tables, "instruments")):
        for entry in table.values() if isinstance(table, dict) else ():
            for key in _keys(entry, "factory"):
                place, _, function = str(entry[key]).strip().rpartition(":")
                entry[key] = f"{change(place.strip())}:{function}"
    return tables


def _keys(table: object, name: str) -> list[str]:
    return [key for key in table if key.strip().lower() == name] if isinstance(table, dict) else []


def _is_in_a_record(path: Path) -> bool:
    folders = Path(os.path.realpath(path)).parents
    with suppress(OSError):  # What cannot be looked into cannot be loaded either.
        return any((each / n).exists() for each in folders for n in ("run.json", "lot.json"))
    return False


def _is_path(place: str) -> bool:
    return place.endswith(".py") or "/" in place or "\\" in place


def _module_paths(name: str) -> Iterator[Path]:
    """Of its top package, which can be found without running anything."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(name.partition(".")[0]):
            found = spec.submodule_search_locations or [spec.origin or ""]
            yield from (Path(each).absolute() for each in found)


def _neighbours(file: Path) -> list[Path]:
    finder = ModuleFinder([str(file.parent)], excludes=["synbench"])
    with suppress(Exception):  # It gives up on some packages. What it has found still counts.
        finder.run_script(str(file))
    found = (Path(getattr(module, "__file__", None) or file) for module in finder.modules.values())
    return sorted({path for path in found if path != file and path.is_relative_to(file.parent)})


def _this_user() -> str:
    user = ""
    with suppress(OSError, KeyError):  # In a container, a user may have no name.
        user = getpass.getuser()
    return sha256(f"{user}@{platform.node()}".encode())[:16]
