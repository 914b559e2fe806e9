import errno
import os
import re
import threading
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench.core.clock import VirtualClock
from synbench.procedures import FgErase
from synbench.records.files import NotStored, file_name, newest, replace_file, store
from synbench.records.manifest import StepRecord
from synbench.records.points import PointsWriter, read_points
from synbench.records.step import StepLog
from synbench.records.traffic import TrafficLog


class Failing:
    """A file that takes `room` more bytes, and then raises."""

    def __init__(self, file, room, error):
        self._file, self._room, self._error = file, room, error

    def write(self, data):
        if not self._room:
            raise self._error
        written = self._file.write(data[: self._room])
        self._room -= written
        return written

    def __getattr__(self, name):
        return getattr(self._file, name)


FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run" / "01-step").mkdir(parents=True)
    return tmp_path / "run" / "01-step" / "points.csv"


@pytest.fixture
def held(monkeypatch):
    """The files in this set cannot be replaced, as when Windows has them open."""
    paths, replace = set(), Path.replace

    def refusing(source, target):
        if target in paths:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return paths


def rescued(error):
    return Path(re.search(r"is in (.*?)\. Make room", str(error.value))[1])


def test_a_point_reaches_the_disk_while_the_writer_is_idle(path, monkeypatch):
    synced = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda fd: os.fstat(fd).st_size == 4 and synced.set())
    writer = PointsWriter(path, ["x"])
    writer.add({"x": 1})
    assert path.read_bytes() == b"x\n1\n"
    assert synced.wait(60)
    writer.close()


def test_a_torn_row_is_dropped_and_the_next_takes_its_place(path):
    path.write_bytes(b"x,y\n1,0.5\n2,0.2")
    assert read_points(path, "xy")["y"].tolist() == [0.5]
    writer = PointsWriter(path, ["x", "y"])
    assert writer.count == 1
    writer.add({"x": 2, "y": 0.25})
    writer.close()
    assert path.read_bytes() == b"x,y\n1,0.5\n2,0.25\n"


def test_numbers_come_back_to_the_last_bit(path):
    values = [1 / n * 1e-9 for n in range(1, 500)]
    writer = PointsWriter(path, ["x"])
    for value in values:
        writer.add({"x": value})
    writer.close()
    assert read_points(path, "x")["x"].tolist() == values


def test_a_long_array_comes_back_whole(tmp_path):
    trace = np.random.default_rng(0).normal(size=(2, 5000))
    record = StepRecord(procedure="p", folder="01-p", settings={}, columns={"x": ""})
    with (log := StepLog(tmp_path, record, (0,), lambda: None, lambda share: None)):
        log.save("trace", volts=trace)
    np.testing.assert_array_equal(log.stored().raw("trace")["volts"], trace, strict=True)


def test_raw_arrays_with_like_names_stay_apart(tmp_path):
    names = ["0.5", "-0.5", "0-5", "vg", "Vg", "τ", "δ", "x" * 50, "x" * 51]
    record = StepRecord(procedure="p", folder="01-p", settings={}, columns={"x": ""})
    with (log := StepLog(tmp_path, record, (0,), lambda: None, lambda share: None)):
        for number, name in enumerate(names):
            log.save(name, number=number)
    assert [log.stored().raw(name)["number"] for name in names] == list(range(len(names)))
    assert len({path.name.lower() for path in (tmp_path / "01-p/raw").iterdir()}) == len(names)


def test_numpy_facts_are_stored_and_objects_are_turned_down(tmp_path):
    record = StepRecord(procedure="p", folder="01-p", settings={}, columns={"x": ""})
    with (log := StepLog(tmp_path, record, (0,), record.model_dump_json, lambda share: None)):
        log.remember(count=np.int64(3), seen=np.True_, levels=np.arange(2.0))
        with pytest.raises(TypeError, match="no Estimate"):
            log.remember(x=synbench.Estimate(1, 0, 2))
        with pytest.raises(TypeError, match=r"the \.value of"):
            log.add(x=synbench.Estimate(1, 0, 2))
    assert record.facts == {"count": 3, "seen": True, "levels": [0.0, 1.0]}
    assert log.count == 0


def test_a_full_disk_keeps_whole_rows_and_rescues_the_one_that_did_not_fit(path):
    writer = PointsWriter(path, ["x"])
    real, writer._file = writer._file, Failing(writer._file, 6, FULL)
    writer.add({"x": 111})
    with pytest.raises(NotStored, match="No space left") as error:
        writer.add({"x": 222})
    writer._file = real
    writer.close()
    assert path.read_bytes() == b"x\n111\n"
    assert rescued(error).read_bytes() == b"x\n222\n"


def test_with_no_room_anywhere_the_old_file_stays_and_the_message_has_the_content(
    path, monkeypatch
):
    def full(fd):
        raise FULL

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(NotStored, match="could not be saved elsewhere: 'new'"):
        store(path, b"new", path.parents[1])
    assert [(each, each.read_bytes()) for each in path.parent.iterdir()] == [(path, b"old")]


@pytest.mark.parametrize("is_let_go", [True, False])
def test_points_go_on_beside_a_file_that_a_spreadsheet_locks(path, held, is_let_go):
    writer = PointsWriter(path, ["x"])
    writer.add({"x": 1})
    writer._file = Failing(writer._file, 0, PermissionError())
    held.update([] if is_let_go else [path])
    with pytest.warns(UserWarning, match="points.new.csv takes its place"):
        writer.add({"x": 2})
    writer.add({"x": 3})
    writer.close()
    assert read_points(path, "x")["x"].tolist() == [1, 2, 3]
    assert (newest(path) == path) == is_let_go


def test_a_held_file_has_a_stand_in_until_it_can_be_replaced(path, held):
    replace_file(path, b"1")
    held.add(path)
    with pytest.warns(UserWarning, match="held by another program"):
        replace_file(path, b"2")
    assert (path.read_bytes(), newest(path).read_bytes()) == (b"1", b"2")
    held.clear()
    replace_file(path, b"3")
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"3"]


@pytest.mark.filterwarnings("error")
def test_a_file_that_is_held_for_a_moment_is_waited_for(path, held, monkeypatch):
    replace_file(path, b"1")
    held.add(path)
    monkeypatch.setattr("synbench.records.files._PATIENCE", 60)
    monkeypatch.setattr("synbench.core.clock.RealClock.sleep", lambda *_: held.clear())
    replace_file(path, b"2")
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"2"]


def test_no_file_is_named_like_a_windows_device():
    names = [file_name(text) for text in ("aux", "NUL", "com1", " con ", "aux1")]
    assert names == ["aux-", "NUL-", "com1-", "con-", "aux1"]


def test_a_run_outlasts_a_held_manifest(simulate, held):

    bench = simulate()
    held.add(bench.folder / "run.json")
    with pytest.warns(UserWarning, match="run.new.json"):
        bench.run(FgErase())
    bench.close()
    assert synbench.load_run(bench.folder).steps[0].status == "pass"


def test_the_traffic_log_gives_up_quietly(path):
    log = TrafficLog(VirtualClock())
    log.write_to(path)
    log._file = Failing(log._file, 0, FULL)
    log("smu", ">", "OUTP OFF")
    log("smu", ">", "OUTP?")
    assert log.faults == ["traffic.log could not be written to its end: No space left on device"]
