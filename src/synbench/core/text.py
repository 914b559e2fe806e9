"""Bytes to text, however an editor or an instrument saved them."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def encoding_of(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # Tables of numbers and units look like noise to it, so no threshold may rule them out.
    match = from_bytes(
        raw, cp_isolation=_ENCODINGS, threshold=99, preemptive_behaviour=False
    ).best()
    return match.encoding if match and match.encoding != "utf_8" else "utf_8_sig"
