import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synbench import Estimate, Refused
from synbench.core.quantities import format_quantity, parse_quantities, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("14.5V", "V", 14.5),
        ("5300 mV", "V", 5.3),
        ("0.9 nA", "A", 9e-10),
        ("100us", "s", 1e-4),
        ("100 µs", "s", 1e-4),
        ("100\u202fμs", "s", 1e-4),
        ("10 min", "s", 600),
        ("2 h", "s", 7200),
        ("1kHz", "Hz", 1000),
        ("−5 mV", "V", -0.005),
        ("1e4", "", 10_000),
        ("10k", "", 10_000),
        ("80 %", "", 0.8),
        ("100 nA/V", "A/V", 1e-7),
        ("1 V/ms", "V/s", 1000),
        ("50 Ω", "ohm", 50),
        (3, "V", 3),
    ],
)
def test_values_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("5,3 V", "V", "comma"),
        ("0,9 nA", "A", "comma"),
        ("1,000", "", "comma"),
        ("14.5A", "V", "wrong unit"),
        ("5m", "s", "wrong unit"),
        ("1 000 Hz", "Hz", "wrong unit"),
        ("10⁴", "", "superscript"),
        ("nan", "V", "not a number"),
        ("1e999", "V", "not a finite"),
        (math.nan, "V", "not a finite"),
        (True, "V", "not a number"),
        ("1" * 500, "V", "too long"),
    ],
)
def test_what_could_be_misread_is_refused(text, unit, cause):
    with pytest.raises(Refused, match=cause):
        parse_quantity(text, unit)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("100Hz,200Hz", (100, 200)),
        ("100,200", (100, 200)),
        ("[100 Hz, 0.2 kHz]", (100, 200)),
        ("100Hz:400Hz:100Hz", (100, 200, 300, 400)),
        ("0.3:0.1:0.1", (0.3, 0.2, 0.1)),
        ([100, "1 kHz"], (100, 1000)),
        (50, (50,)),
    ],
)
def test_lists(text, values):
    assert parse_quantities(text, "Hz") == values


@pytest.mark.parametrize(
    "text", ["1,5kHz", "0,5", "1,000", "1:2", "1:2:0", "0:1:0.3", "0:1e9:1", "", []]
)
def test_bad_lists_are_refused(text):
    with pytest.raises(Refused):
        parse_quantities(text, "Hz")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("0123456789.,:eE+- mkµVHz/%"), st.sampled_from(["V", "", "Hz", "A/V"]))
def test_any_text_gives_finite_numbers_or_a_refusal(text, unit):
    try:
        values = parse_quantities(text, unit)
    except Refused:
        return
    assert all(map(math.isfinite, values))


def test_values_are_shown_with_the_digits_that_their_interval_earns():
    assert format_quantity(1e-4, "s") == "100 µs"
    assert str(Estimate.around(0.00216432, 3e-5, "V")) == "2.164 mV (2.134 mV to 2.194 mV)"


def test_nan_passes_no_limits():
    assert not Estimate(math.nan, 1, 2).within(0, 10)
    assert not Estimate(1, math.nan, 2).within(0, 10)
