"""What the page is told, as plain data. It shows every text as text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from synbench.core.errors import Refused
from synbench.core.quantities import format_duration, format_quantity
from synbench.reports.live.charts import Choice, chart_of
from synbench.reports.live.folders import Sighting, WatchedFolders
from synbench.reports.live.sheets import Entry, Sheets, current_step, entries, name_of, steps_in
from synbench.reports.live.so_far import ResultsSoFar
from synbench.results.rows import result_rows
from synbench.results.views import VERDICTS, RunView, SeriesView, StepView, worst

Answer = dict[str, Any]
_MOST_RUNS, _MOST_EVENTS = 300, 20
_UNFINISHED = ("running", "aborted")


class Answers:
    def __init__(self, roots: Sequence[Path]) -> None:
        self._folders = WatchedFolders(roots)
        self._sheets = Sheets()
        self._so_far = ResultsSoFar()

    def state(self, asked: Mapping[str, str]) -> Answer:
        """With no run or step asked for, those that are going, or else the last."""
        runs = self._folders.all()
        answer: Answer = {
            "folder": ", ".join(root.name for root in self._folders.roots),
            "runs": [_listed(each) for each in runs[:_MOST_RUNS]],
            "unlisted": max(len(runs) - _MOST_RUNS, 0),
            "skipped": self._folders.skipped[:_MOST_EVENTS],
        }
        keys = [each.key for each in sorted(runs, key=lambda each: each.state != "running")]
        if keys:
            seen = self._folders.look(asked["run"] if asked.get("run") in keys else keys[0])
            answer["run"] = self._described(seen)
            if seen.run.steps:
                try:
                    answer["plot"] = self._plot(seen, asked)
                except (Refused, OSError) as error:
                    answer["run"]["warnings"].append(str(error))
        return answer

    def _described(self, seen: Sighting) -> Answer:
        record, progress = seen.run.record, seen.progress
        levels = {}
        if progress:
            levels = {name: format_quantity(*level) for name, level in progress.levels.items()}
        elif seen.run.steps:
            step = current_step(seen.run.steps).record
            levels = {name: format_quantity(level, "") for name, level in step.levels.items()}
        # Until its shutdown, a run lists every pin that it drives.
        left_on = "" if seen.state in ("running", "silent") else ", ".join(record.unconfirmed)
        return _listed(seen) | {
            "note": record.note,
            "summary": _summary(seen),
            "warnings": [f"Not confirmed off: {left_on}. Switch off by hand."] * bool(left_on),
            "share": progress and progress.share,
            "levels": list(levels.items()),
            "levels_are": _levels_are(seen),
            "events": record.events[-_MOST_EVENTS:],
            "entries": [self._entry(each, seen) for each in entries(seen.run).values()],
        }

    def _entry(self, entry: Entry, seen: Sighting) -> Answer:
        steps = steps_in(entry)
        step, counts = current_step(steps), Counter(each.status for each in steps)
        status: str = step.status
        if status in VERDICTS:
            status = "running" if counts["pending"] else worst(counts)
        about = {"key": name_of(entry), "label": step.label, "detail": ""}
        if isinstance(entry, SeriesView):
            tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
            about |= {"label": entry.title, "detail": tally}
            step = next((each for each in reversed(steps) if each.status in VERDICTS), step)
            about["of"] = step.label
        if step.status in _UNFINISHED and (so_far := self._so_far.of(step)):
            step = StepView(step.run, step.record.model_copy(update={"provisional": so_far}), None)
        if step.provisional and step.results:
            about["provisional"] = f"Provisional, from {step.provisional.count:,} points"
        return about | {
            "status": seen.state if status == "running" else status,
            "message": "" if step.status in _UNFINISHED else step.message,
            "results": [
                {
                    "name": row.name,
                    "value": row.value,
                    "interval": " to ".join(row.interval),
                    "limit": row.limit
                    and [row.limit.status, f"{row.limit.word}: {row.limit.text}"],
                }
                for row in result_rows(step)
            ],
        }

    def _plot(self, seen: Sighting, asked: Mapping[str, str]) -> Answer:
        choices = _plottable(seen)
        now = current_step(seen.run.steps)
        series = (key for key, each in choices.items() if now in steps_in(each))
        key = asked["step"] if asked.get("step") in choices else next(series)
        entry = choices[key]
        if not asked.get("step") and not any(step.results for step in steps_in(entry)):
            entry = now  # A series has nothing to draw before its first result.
        other = next((run for run in self._folders.all() if run.key == asked.get("under")), None)
        under = other and _like(entry, other.run)
        sheet, beneath = self._sheets.of(entry), under and self._sheets.of(under)
        made_of = (
            *(pair for pair in asked.items() if pair[0] != "have"),
            (seen.key, seen.edition, len(sheet.table)),
            other and beneath and (other.edition, len(beneath.table)),
        )
        version = str(hash(made_of))
        if asked.get("have") == version:
            return {"version": version}
        choice = Choice(asked["x"], asked["y"], asked.get("colour", "")) if "x" in asked else None
        span = (float(asked["from"]), float(asked["to"])) if "from" in asked else None
        chart = chart_of(sheet, choice, span)
        answer = asdict(chart) | {
            "version": version,
            "step": name_of(entry),
            "procedure": steps_in(entry)[0].name,
            "title": _title(entry),
            "is_series": isinstance(entry, SeriesView),
            "steps": [[key, _title(each)] for key, each in choices.items()],
        }
        if beneath and not chart.map:
            earlier = chart_of(beneath, chart.choice, span)
            shown = chart.choice.x, chart.choice.y
            if earlier.choice == chart.choice and all(
                earlier.units[name] == chart.units[name] for name in shown
            ):
                answer["under"] = [asdict(curve) for curve in earlier.curves]
        return answer


def _like(entry: Entry, run: RunView) -> Entry | None:
    """The same step of another run, or else its last of that procedure."""
    others: Sequence[Entry] = run.series if isinstance(entry, SeriesView) else run.steps
    alike = [each for each in others if steps_in(each)[0].name == steps_in(entry)[0].name]
    same = [each for each in alike if name_of(each) == name_of(entry)]
    return next(reversed(same or alike), None)


def _plottable(seen: Sighting) -> dict[str, Entry]:
    """Each entry; and after a series, the points of the step that it is at."""
    found: dict[str, Entry] = {}
    for key, entry in entries(seen.run).items():
        found[key] = entry
        if isinstance(entry, SeriesView):
            found[f"{key}/points"] = current_step(steps_in(entry))
    return found


def _title(entry: Entry) -> str:
    return entry.title if isinstance(entry, SeriesView) else entry.label


def _listed(seen: Sighting) -> Answer:
    record = seen.run.record
    return {
        "key": seen.key,
        "name": seen.name,
        "state": seen.state,
        "started": record.started[:16].replace("T", " "),
        "procedures": list(dict.fromkeys(step.procedure for step in record.steps)),
        **{key: getattr(record, key) for key in ("chip", "die", "simulated", "tags")},
    }


def _summary(seen: Sighting) -> str:
    record, progress = seen.run.record, seen.progress
    if seen.state == "killed":
        return "Its process is gone. Check that the bench is off; synbench resume goes on with it."
    if seen.state == "silent":
        return (
            f"No sign of life for {format_duration(seen.quiet)}. "
            "It is stalled or was killed, or its computer is out of reach."
        )
    if seen.state == "aborted":
        return f"Aborted: {record.message}" if record.message else "Aborted."
    if seen.state != "running":
        return f"Done, after {format_duration(record.bench_time)} of bench time."
    if not any(step.status in ("pending", "running") for step in seen.run.steps):
        return "The bench is open, and no step is measuring."
    if not progress:
        return "Measuring."
    done = f"{int(progress.share * 100)} % done"
    if progress.left is None:
        return f"{done}."
    about = "about" if progress.left_is_all else "at least"
    return f"{done}, {about} {format_duration(progress.left)} left."


def _levels_are(seen: Sighting) -> str:
    if not seen.progress:
        return "as the last step began, in SI units"
    return "as set now" if seen.state == "running" else "as last heard"
