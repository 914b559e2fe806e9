import pytest

from synbench.records.abridging import Abridger


@pytest.mark.parametrize(
    ("message", "listed"),
    [
        ("OUTP? (@1);:VOLT? (@1);:SYST:ERR?", 2),
        ("print(string.format('%.9g', smua.source.output))", 2),
        ("VOLT 1,(@1);:VOLT? (@1);:SYST:ERR?", 6),
        ("smua.source.levelv = 1 print(smua.source.levelv)", 6),
    ],
)
def test_a_joined_message_is_only_counted_if_it_sets_nothing(message, listed):
    entries = [(0.0, f"smu > {message}"), (0.0, "smu < 1")] * 3
    assert len(Abridger().abridge(entries)) == listed
