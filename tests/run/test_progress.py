import time
from types import SimpleNamespace

import pytest

from synbench.core.clock import VirtualClock
from synbench.records.progress import read_progress
from synbench.run.progress import Pace, ProgressLines


def steps_of(*names):
    records = [SimpleNamespace(procedure=name, status="pending") for name in names]
    run = SimpleNamespace(record=SimpleNamespace(steps=records))
    return [
        SimpleNamespace(run=run, record=each, name=each.procedure, label="a", status="running")
        for each in records
    ]


@pytest.mark.parametrize(("last", "left"), [("a", (40 + 50, True)), ("b", (40, False))])
def test_time_left_follows_the_pace_and_says_what_it_cannot_know(last, left):
    clock, (step, _) = VirtualClock(), steps_of("a", last)
    pace = Pace(clock)
    for share in (0, 0.1, 0.2):
        pace.note(step, share)
        assert share == 0.2 or pace.left() == (None, False)
        clock.sleep(5 * (share < 0.2))
    assert (pace.left(), pace.share()) == (pytest.approx(left), 0.1)


def test_a_resumed_step_is_not_taken_for_a_fast_one():
    clock, (step,) = VirtualClock(), steps_of("a")
    pace = Pace(clock)
    for share in (0, 0.51, 0.52):
        clock.sleep(1)
        pace.note(step, share)
    assert pace.left()[0] == pytest.approx(48)


def test_redirected_output_gets_a_line_now_and_then(capsys):
    clock, (step,) = VirtualClock(), steps_of("a")
    lines = ProgressLines(clock)
    for second in range(200):
        lines.progress(step, second / 200)
        lines.tell_if_due()
        clock.sleep(1)
    out, said = capsys.readouterr()
    assert (out, len(said.splitlines())) == ("", 5)
    assert said.splitlines()[-1].endswith("a: 95 %, about 10 s left")


def test_a_long_wait_gets_its_lines_too(capsys):
    clock, (step,) = VirtualClock(), steps_of("a")
    lines = ProgressLines(clock)
    with lines.following(step.run, None):
        lines.progress(step, 0.5)
        for _ in range(600):
            clock.sleep(60)
            time.sleep(0.05)
            if said := capsys.readouterr().err:
                break
    assert "a: 50 %" in said


def test_the_progress_file_is_there_only_while_the_run_goes(simulate):
    bench = simulate("mosfet")
    assert not read_progress(bench.folder).process_is_gone()
    bench.close()
    assert not list(bench.folder.glob(".*"))
