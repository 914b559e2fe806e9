import pytest
from matplotlib.figure import Figure

from synbench.procedures.drawing import label


@pytest.mark.parametrize(
    ("ticks", "shown", "unit"),
    [
        ([1.59, 1.6, 1.61], ["1.59", "1.60", "1.61"], "V"),
        ([-2e-3, 0, 2e-3], ["−2", "0", "2"], "mV"),
        ([1.495001, 1.495002], ["1.495001", "1.495002"], "V"),
    ],
)
def test_ticks_share_their_decimals_and_differ(ticks, shown, unit):
    axes = Figure().subplots()
    axes.set(xlim=(ticks[0], ticks[-1]), xticks=ticks)
    label(axes, ("level", "V"), ("p", ""))
    assert [text.get_text() for text in axes.get_xticklabels()] == shown
    assert axes.get_xlabel() == f"level ({unit})"
