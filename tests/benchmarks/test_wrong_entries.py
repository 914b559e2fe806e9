import runpy
from pathlib import Path


def test_check_lists_every_entry_that_can_harm_the_transistor(capsys):
    campaign = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "wrong_entries.py"))
    assert not campaign["main"](["fg-transistor"])
    printed = capsys.readouterr().out
    assert "DAMAGED" not in printed
    assert "vdd.channel <> vg.channel: stopped" in printed
