"""A script that prints as JSON a workbook's sheets, each as text, or why it cannot.

It imports nothing of synbench, so that it starts quickly.
"""

import csv
import io
import json
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

_MOST_MEMORY = 2**30


def sheets_of(path: Path, largest: int) -> dict[str, str]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 10 * largest:
                raise ValueError(f"it unpacks to more than {10 * largest >> 20} MiB")
            if spoilt := archive.testzip():  # The library would not notice.
                raise ValueError(f"the checksum of {spoilt} is wrong")
    sheets = {}
    with path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    for name in book.sheet_names:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in book.get_sheet_by_name(name).to_python():
            writer.writerow(_text(cell) for cell in row)
            if text.tell() > largest:
                raise ValueError(f"its cells take more than {largest >> 20} MiB as text")
        sheets[name] = text.getvalue()
        largest -= text.tell()
    return sheets


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


def main() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    try:
        print(json.dumps(sheets_of(Path(sys.argv[1]), int(sys.argv[2]))))
    except BaseException as error:  # The library's panics are no `Exception`.
        print(json.dumps(str(error) or type(error).__name__))


if __name__ == "__main__":
    main()
