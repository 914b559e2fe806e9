from pathlib import Path


def test_a_files_analysis_is_refused_on_a_bench_before_power_up(cli):
    done = cli("run", "imported-iv", "--bench", "sim:mosfet", "--out", "out")
    assert done.returncode != 0
    assert "synbench import FILE --analyze iv" in done.stderr
    assert not Path("out").exists()
