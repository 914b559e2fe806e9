"""A run as JUnit XML, for a CI server: a test case per step."""

import re
from pathlib import Path
from xml.etree import ElementTree

from synbench.records.exports import write_export
from synbench.results.views import RunView, StepView

# An inconclusive step is a failure: a server would show a skipped one as green.
_TAGS = {
    "fail": "failure",
    "inconclusive": "failure",
    "aborted": "error",
    "running": "error",
    "pending": "skipped",
    "skipped": "skipped",
}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_cases(run: RunView, path: Path) -> None:
    record = run.record
    root = ElementTree.Element("testsuites", name="synbench")
    name = f"{record.chip}, die {record.die}" if record.die else record.chip
    suite = _add(root, "testsuite", name=name, timestamp=record.started, time=record.bench_time)
    about = {"chip": record.chip, "die": record.die, "folder": run.folder}
    properties = _add(suite, "properties")
    for key, value in (about | {"simulated": str(record.simulated).lower()}).items():
        _add(properties, "property", name=key, value=value)
    for number, step in enumerate(run.steps, 1):
        _add_step(suite, record.chip, number, step)
    if record.unconfirmed or (run.status == "aborted" and suite.find("*/error") is None):
        live = record.unconfirmed and f"not confirmed off: {', '.join(record.unconfirmed)}."
        case = _add(suite, "testcase", classname=record.chip, name="bench", time=0.0)
        _add(case, "error", type="aborted", message=live or record.message)
    suite.set("tests", str(len(suite.findall("testcase"))))
    for count, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(count, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    write_export(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _add_step(suite: ElementTree.Element, chip: str, number: int, step: StepView) -> None:
    name, seconds = f"{number:02} {step.label}", step.record.bench_time
    case = _add(suite, "testcase", classname=chip, name=name, time=seconds)
    if step.status in _TAGS:
        _add(case, _TAGS[step.status], type=step.status, message=step.message or step.status)
    limits = {key: f"; limit {each.text}: {each.status}" for key, each in step.judged().items()}
    lines = [f"{key} = {result}{limits.get(key, '')}" for key, result in step.results.items()]
    if lines:
        _add(case, "system-out").text = _text("\n".join(lines))


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {k: _text(v) for k, v in attributes.items()})


def _text(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else _NOT_XML.sub("\ufffd", str(value))
