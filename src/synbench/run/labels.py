"""What a person says about a run: a note, and tags to find it by."""

from collections.abc import Iterable
from dataclasses import dataclass

from synbench.core.errors import Refused, located
from synbench.core.schema import text_of

_LONGEST_NOTE, _MOST_TAGS = 10_000, 100
Tags = str | Iterable[str]


@dataclass(frozen=True)
class Labels:
    note: str = ""
    tags: tuple[str, ...] = ()

    @classmethod
    def of(cls, note: str | None, tags: Tags | None) -> "Labels":
        """As typed. Commas separate tags, and their case does not count."""
        return cls(_note(note or ""), _tags(tags or ()))


def _note(note: object) -> str:
    if not isinstance(note, str) or len(note) > _LONGEST_NOTE:
        raise Refused(f"--note takes text of at most {_LONGEST_NOTE:,} characters.")
    lines = note.expandtabs().strip().splitlines()
    # A terminal would obey a control character, and a lone surrogate cannot be stored.
    if any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in "".join(lines)):
        raise Refused("--note has control characters, or bytes that are not text. Retype it.")
    return "\n".join(lines)


def _tags(given: Tags) -> tuple[str, ...]:
    found: dict[str, str] = {}
    with located("--tag"):
        for each in (
            given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        ):
            for tag in filter(None, map(str.strip, text_of(each).split(","))):
                found.setdefault(tag.casefold(), tag)
    if len(found) > _MOST_TAGS:
        raise Refused(f"--tag: a run takes at most {_MOST_TAGS} tags. Put the rest in --note.")
    return tuple(found.values())
