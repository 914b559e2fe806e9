"""Resuming after another run has had the die or the bench."""

import pytest

import synbench
from synbench.procedures import FgErase
from synbench.procedures.registry import PROCEDURES


class Logging(synbench.Procedure):
    name, columns, on_resume = "logging", {"first": ""}, "continue"

    def acquire(self, bench, log):
        log.add(first=not log.count)
        if not (log.stored().folder.parent / "may-end").exists():
            raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("die", "then", "steps", "cause"),
    [
        ("A", "A", [FgErase(duration=0.05)], "may have changed die A"),
        ("A", "B", [], "has had die B on its bench"),
        (None, None, [], "a die with no name"),
        ("A", "a", [], ""),
    ],
)
def test_points_are_joined_only_if_the_die_is_as_it_was(
    served, tmp_path, monkeypatch, die, then, steps, cause
):
    monkeypatch.setitem(PROCEDURES, "logging", Logging)
    quick = {"rehearsal": False, "report": False}
    with pytest.raises(KeyboardInterrupt):
        synbench.run_steps([Logging()], served.path, die=die, out="run", **quick)
    (tmp_path / "run/may-end").touch()
    synbench.run_steps(steps, served.path, die=then, **quick)
    if cause:
        with pytest.raises(synbench.Refused, match=f"{cause}.*--start-over"):
            synbench.resume("run", **quick)
    if then != "B" and die:
        run = synbench.resume("run", start_over=bool(cause), **quick)
        assert run.steps[0].points["first"].tolist() == ([True] if cause else [True, False])


def test_the_bench_is_known_under_another_spelling_of_its_addresses(served, tmp_path, monkeypatch):
    monkeypatch.setitem(PROCEDURES, "logging", Logging)
    quick = {"rehearsal": False, "report": False}
    with pytest.raises(KeyboardInterrupt):
        synbench.run_steps([Logging()], served.path, die="A", out="run", **quick)
    (tmp_path / "run/may-end").touch()
    respelt = served.path.read_text("utf-8").replace("127.0.0.1", "localhost")
    (tmp_path / "other.toml").write_text(respelt, "utf-8")
    synbench.run_steps([], "other.toml", die="B", **quick)
    with pytest.raises(synbench.Refused, match="has had die B on its bench"):
        synbench.resume("run", **quick)
