import json
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synbench.core.errors import Refused

PIECES = [
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b'"',
    b"#",
    b"-",
    b"e",
    b".",
    b":",
    b"\0",
    b"1e999",
    b"9" * 30,
    b"nan",
    b"2026-01-01",
    b"12:00",
    b"END_DB\n",
    b"\xff",
    "µ²".encode(),
]
EDITS = st.tuples(
    st.integers(0, 1000),
    st.sampled_from([0, 1, 5, 40, 10_000]),
    st.sampled_from([b"", *PIECES]) | st.binary(max_size=3),
)


@pytest.mark.filterwarnings("error")
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("DAMAGE_EXAMPLES", 20)),
)
@given(st.lists(EDITS, min_size=1, max_size=4), st.booleans())
def test_a_damaged_file_gives_a_table_or_one_line(read, samples, edits, partial):
    for text in samples.values():
        content = text.encode()
        for thousandths, lost, piece in edits:
            place = len(content) * thousandths // 1000
            content = content[:place] + piece + content[place + lost :]
        try:
            outcome = json.dumps(read(content, partial=partial).summary(), allow_nan=False)
        except Refused as refusal:
            outcome = str(refusal)
        assert len(outcome.splitlines()) == 1
