"""Bytes to text, however an editor or an instrument saved them."""

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def encoding_of(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library ranks by likeness to prose, which would read the heading "R (MΩ)" as cp1252.
    # So no threshold rules an encoding out, and its ranking counts only for wide characters.
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=99, preemptive_behaviour=False)
    fitting = [match.encoding for match in matches] or ["utf_8"]
    encoding = fitting[0] if b"\0" in raw else min(fitting, key=_ENCODINGS.index)
    return "utf_8_sig" if encoding == "utf_8" else encoding
