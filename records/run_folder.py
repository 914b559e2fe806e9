"""The run folder: making a new one, and opening a stored one."""

import itertools
import json
from pathlib import Path

from pydantic import ValidationError

from synbench.core.clock import calendar_time
from synbench.core.errors import Refused
from synbench.records.files import file_name, replace_file
from synbench.records.manifest import FORMAT, RunRecord

RUNS = Path("runs")
_LARGEST_MANIFEST = 64 * 2**20


class RunFolder:
    def __init__(self, path: Path, record: RunRecord) -> None:
        self.path = path
        self.record = record

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        manifest = path / "run.json"
        try:
            if manifest.stat().st_size > _LARGEST_MANIFEST:
                raise ValueError("it is larger than 64 MB")
            content = json.loads(manifest.read_bytes())
            if not isinstance(content, dict) or content.get("format") != FORMAT:
                raise Refused(
                    f"{manifest} is not a run of format {FORMAT}. "
                    "If a newer synbench wrote it, upgrade."
                )
            return cls(path, RunRecord.model_validate(content))
        except Refused:
            raise
        except OSError:
            raise Refused(f"{path} is not a run folder. Name the one that has run.json.") from None
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        except (ValueError, RecursionError) as error:
            cause = str(error)
        raise Refused(f"{manifest} is damaged ({cause}). Restore it from a backup.")

    def save(self) -> None:
        replace_file(self.path / "run.json", self.record.model_dump_json(indent=1).encode())


def check_unused(out: Path | None) -> None:
    if out is not None and out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise Refused(f"{out} already exists, and a run is never overwritten. Name a new folder.")


def claim_folder(out: Path | None, *labels: str) -> Path:
    """`out`, or a new folder under `runs/` named after the time and the labels."""
    check_unused(out)
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out.absolute()
        RUNS.mkdir(exist_ok=True)
        parts = [f"{calendar_time():%Y%m%d-%H%M%S}", *(file_name(text) for text in labels if text)]
        for attempt in itertools.count(1):
            path = RUNS / "-".join(parts if attempt == 1 else [*parts, str(attempt)])
            try:
                path.mkdir()
                break
            except FileExistsError:
                continue
        return path.absolute()
    except OSError as error:
        raise Refused(
            f"the run folder {out or RUNS} cannot be made: {error.strerror}. Choose another --out."
        ) from None
