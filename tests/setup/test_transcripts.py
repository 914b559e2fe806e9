import pytest

import synbench
from synbench import check_bench, check_transcript
from synbench.core.errors import Refused

SMU = ["> *IDN?", "< KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C1"]
SCOPE = ["> *IDN?", "< RIGOL TECHNOLOGIES,DS1104Z,1,1"]


@pytest.fixture
def replayed(tmp_path):
    def replay(*lines):
        text = "".join(f"{n / 100:12.6f} it {line}\r\n" for n, line in enumerate(lines))
        (tmp_path / "it.log").write_bytes(text.encode("utf-16"))
        found = check_transcript(tmp_path / "it.log")
        return [(each.command, each.real, each.simulated) for each in found.differences]

    return replay


def test_a_setting_counts_by_its_value_and_a_reading_by_its_shape(replayed):
    lines = [*SMU, "> :FORM:ELEM VOLT;:OUTP ON;:SOUR:VOLT 1", "> :SOUR:VOLT?;:READ?"]
    assert not replayed(*lines, "< +1.0;0.7")
    for reply in ("1.1;0.7", "1;0.7,0.1", "1;9.9E37", "1"):
        assert [real for _, real, _ in replayed(*lines, f"< {reply}")] == [reply]


def test_silence_on_one_side_is_a_difference(replayed):
    assert replayed(*SMU, "> :OUTP?") == [(":OUTP?", "(no reply)", "0")]
    assert replayed(*SMU, "> :NEW?", "< 1") == [(":NEW?", "1", "(no reply)")]


def test_only_the_outcome_of_a_poll_counts(replayed):
    start = [*SMU, "> *ESE 1;*OPC", "> *STB?", "< 0", "> *STB?"]
    assert not replayed(*start, "< 32")
    assert replayed(*start, "< 4") == [("*STB?", "4", "32")]


def test_a_ds1000z_words_an_unknown_header_as_a_real_one_does(replayed):
    error = '< -113,"Undefined header; keyword cannot be found"'
    assert not replayed(*SCOPE, "> :NEW?", "< command error", "> :SYST:ERR?", error)


def test_the_suite_writes_a_transcript_that_replays(cli, bench_file, tmp_path):
    bench, file = bench_file(("keysight-b2900", "keithley-2600"), name="mosfet"), tmp_path / "c.log"
    assert check_bench(bench, conformance=True, dry_run=True, transcript=file).transcript == file
    done = cli("transcript", file, "--json")
    assert (done.returncode, done.json["differences"]) == (0, [])
    assert done.json["compared"]["smu"] > 100
    file.write_text(file.read_text().replace("< true", "< false", 1))
    done = cli("transcript", file)
    assert (done.returncode, done.stdout.count("real:      false")) == (1, 1)


def test_an_instrument_that_differs_is_named(tmp_path, monkeypatch):
    from synbench.run.connection import Access

    opened = Access.__init__

    def with_other_words(access, target):
        opened(access, target)
        access.rack.instruments["smu"].identity = "Keysight Technologies,B2912A,{},1"

    monkeypatch.setattr(Access, "__init__", with_other_words)
    checkup = check_bench("sim:mosfet", conformance=True, transcript=tmp_path / "c.log")
    assert checkup.ready
    assert [f.subject for f in checkup.findings if f.check == "simulation"] == ["smu"]
    assert "#     real:      Keysight Technologies,B2912A" in checkup.transcript.read_text()


def test_a_runs_log_replays(tmp_path):
    with synbench.open_bench("sim:mosfet", out=tmp_path / "run") as bench:
        bench.set({"vg": 0.5})
    found = check_transcript(tmp_path / "run")
    assert found.compared["smu"] > 10
    assert not found.differences


def test_the_transcript_replaces_no_input(bench_file):
    bench = bench_file(name="mosfet")
    bench = bench.rename(bench.with_suffix(".txt"))
    with pytest.raises(Refused, match="would be lost"):
        check_bench(bench, conformance=True, dry_run=True, transcript=bench)


def test_another_kind_of_file_is_refused(replayed):
    with pytest.raises(Refused, match=r"Give a run's traffic\.log"):
        replayed("= hello")
