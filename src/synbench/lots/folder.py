"""A lot's folder: `lot.json` says what was asked, and `dies.jsonl` gains a line for each die."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import ValidationError

from synbench.core.errors import Refused
from synbench.core.version import VERSION
from synbench.lots.job import DieResult, Job
from synbench.records.code import StoredCode, author_of, carry_code
from synbench.records.files import replace_file
from synbench.records.manifest import CodeFile
from synbench.records.run_folder import claim_folder

FORMAT = 1
_LARGEST_MANIFEST = 16 * 2**20


class LotFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._manifest = self.path / "lot.json"
        self._journal = self.path / "dies.jsonl"

    @classmethod
    def claim(cls, out: Path | None, job: Job) -> "LotFolder":
        """A new folder, or `out` if it holds the same lot."""
        if out is None or not (out / "lot.json").is_file():
            return cls(claim_folder(out, job.wiring.chip, "lot"))
        folder = cls(out)
        stored = folder._read()
        if other := [key for key, value in job.stored().items() if stored.get(key) != value]:
            raise Refused(
                f"{out} holds a lot with other {other[0]}. Name a new folder, "
                f"or go on with that one: synbench lot --resume {out}"
            )
        return folder

    def asked(self, trust_code: bool = False) -> tuple[Job, int]:
        """The stored job, and its number of dies."""
        stored = self._read()
        try:
            copies = [CodeFile.model_validate(each) for each in stored.get("code", [])]
            author = stored.get("author", "")
            code = StoredCode(self.path, stored["wiring"], copies, author, trust_code)
            return Job.from_stored(stored, code), int(stored["dies"])
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise Refused(f"{self._manifest} cannot be resumed: {error}") from None

    @contextmanager
    def writing(self, job: Job, dies: int) -> Iterator[dict[int, DieResult]]:
        """Keeps other lots out. Gives the dies that are done, by number."""
        try:
            with FileLock(self.path / ".lock", timeout=0):
                done = self._done()
                if max(done, default=0) > dies:
                    raise Refused(f"{self.path} already has die {max(done)}. Raise --dies.")
                head = {"format": FORMAT, "synbench": VERSION, "dies": dies} | self._code(job)
                replace_file(self._manifest, json.dumps(head | job.stored(), indent=1).encode())
                yield done
        except Timeout:
            raise Refused(f"another lot is running in {self.path}. Wait, or stop it.") from None

    def add(self, record: DieResult) -> None:
        with self._journal.open("ab") as journal:
            journal.write(record.model_dump_json().encode() + b"\n")

    def _code(self, job: Job) -> dict[str, Any]:
        """The copies of its plugins and their author, as they were when the lot began."""
        if self._manifest.exists():
            return {key: value for key, value in self._read().items() if key in ("code", "author")}
        wiring = job.stored()["wiring"]
        copies = [each.model_dump() for each in carry_code(self.path, wiring)]
        return {"code": copies, "author": author_of(wiring)}

    def _done(self) -> dict[int, DieResult]:
        done, whole = {}, 0
        with self._journal.open("a+b") as journal:
            journal.seek(0)
            for number, line in enumerate(journal, 1):
                if not line.endswith(b"\n"):  # Cut short by a crash: that die is measured again.
                    journal.truncate(whole)
                    break
                try:
                    record = DieResult.model_validate_json(line)
                except ValidationError:
                    raise Refused(
                        f"{self._journal} is damaged in line {number}. Delete that line."
                    ) from None
                done[record.die], whole = record, whole + len(line)
        return done

    def _read(self) -> dict[str, Any]:
        try:
            with self._manifest.open("rb") as file:
                stored = json.loads(file.read(_LARGEST_MANIFEST))
        except OSError:
            raise Refused(f"{self.path} is not a lot. Name the folder that has lot.json.") from None
        except (ValueError, RecursionError):
            raise Refused(f"{self._manifest} is damaged. Run the lot into a new folder.") from None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise Refused(
                f"{self._manifest} is not a lot of format {FORMAT}. "
                "If a newer synbench wrote it, upgrade."
            )
        return stored
