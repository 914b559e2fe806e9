import pytest

from synbench.target import shipped_bench


@pytest.fixture
def bench_file(tmp_path):
    """A copy of a shipped bench file, with pairs of (old, new) text replaced."""

    def write(*changes, name="stochastic-synapse", encoding="utf-8"):
        text = shipped_bench(name).read_text(encoding="utf-8")
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return path

    return write
