"""Tables that people type, as pydantic models that refuse in one line.

A key is one annotated line of a `Table`, like `settle: Annotated[float, quantity("s")] = 0.0`.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from synbench.core.errors import Refused, unknown
from synbench.core.quantities import parse_quantity

Known = Mapping[str, Any]
"""What a rule may look at: the context given to `Table.read`, and the keys declared above it."""


class Table(BaseModel):
    model_config = ConfigDict(defer_build=True)

    @classmethod
    def key_names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def read(cls, given: object, **context: object) -> Self:
        try:
            return cls.model_validate(given, context=context)
        except ValidationError as errors:
            error = min(errors.errors(), key=lambda error: error["type"] != "missing")
        place = [part for part in error["loc"] if isinstance(part, str)]
        if error["type"] == "missing":
            message = f"{place.pop()!r} is missing. Add it."
        else:
            message = str(error.get("ctx", {}).get("error", error["msg"]))
        raise Refused(f"{'.'.join(place)}: {message}" if place else message)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> dict[str, Any]:
        return table_of(given, cls.key_names())


def rule(parse: Callable[[Any, Known], object]) -> PlainValidator:
    """`parse` turns what was typed into the key's value, or raises `Refused`."""

    def validate(given: object, info: ValidationInfo) -> object:
        try:
            return parse(given, {**(info.context or {}), **(info.data or {})})
        except KeyError as key:  # That key has been refused already, and is the one reported.
            raise Refused(f"it needs {key}.") from None

    return PlainValidator(validate)


def quantity(unit: str, low: float = -math.inf, high: float = math.inf) -> PlainValidator:
    """`unit` may name something known in braces, like `"{unit}/s"`."""
    return rule(lambda given, known: number_of(given, unit.format_map(known), low, high))


def positive(unit: str) -> PlainValidator:
    def parse(given: object, known: Known) -> float:
        if (value := parse_quantity(given, unit.format_map(known))) <= 0:
            raise Refused(f"{given!r} is not above zero. Correct it, or leave it out.")
        return value

    return rule(parse)


def whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda given: round(number_of(given, "", low, high)))


def number_of(given: object, unit: str, low: float, high: float) -> float:
    if not low <= (value := parse_quantity(given, unit)) <= high:
        raise Refused(f"{given!r} is out of range. Choose from {low:g} to {high:g}.")
    return value


def table_of(
    value: object, keys: Collection[str] | None = None, required: Collection[str] = ()
) -> dict[str, Any]:
    """A table with its keys in lower case. Only `keys` may appear, where they are given."""
    if not isinstance(value, Mapping):
        raise Refused(
            f"{value!r:.60} is not a table. Write it as {{ key = value }} or a [section]."
        )
    table: dict[str, Any] = {}
    for typed, item in value.items():
        key = typed.strip().lower()
        if keys is not None and key not in keys:
            raise unknown("key", key, keys)
        if key in table:
            raise Refused(f"{key!r} is given twice. Remove one.")
        table[key] = item
    for key in required:
        if key not in table:
            raise Refused(f"{key!r} is missing. Add it.")
    return table


def text_of(value: object) -> str:
    """A name or label. A bare whole number counts, as in `die = 17`."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Refused(f"{value!r:.60} is not text. Put it in quotes.")
    text = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", str(value))).strip()
    if len(text) > 200 or not text.replace("\u200d", "").isprintable():  # That one joins emoji.
        raise Refused(f"{text[:40]!r} is too long, or has control characters. Retype it.")
    return text


def name_of(value: object) -> str:
    name = text_of(value).lower()
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise Refused(f"{name!r} is not a name. Use letters, digits, '-' and '_' only.")
    return name


def one_of(value: object, kind: str, names: Collection[str]) -> str:
    if (name := text_of(value).lower()) not in names:
        raise unknown(kind, name, names)
    return name


def list_of(value: object) -> list[Any]:
    """One item need not stand in brackets."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _flag_of(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise Refused(f"{value!r:.40} is neither true nor false. Write one of them.")
    return str(value).lower() == "true"


Text = Annotated[str, PlainValidator(text_of)]
Flag = Annotated[bool, PlainValidator(_flag_of)]
Items = Annotated[list[Any], PlainValidator(list_of)]
Entries = Annotated[dict[str, Any], PlainValidator(lambda given: table_of(given))]
"""A table whose keys the user chooses."""
