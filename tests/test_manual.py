import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path if path else page).resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_and_anchor_resolves(page):
    found = list(links(page))
    assert [path for path, _ in found if not path.exists()] == []
    known = {path: anchors(path) for path in {path for path, anchor in found if anchor}}
    assert [(path, anchor) for path, anchor in found if anchor and anchor not in known[path]] == []


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}


def test_the_api_reference_names_every_public_name():
    text = runpy.run_path(str(ROOT / "docs/reference/make_api.py"))["reference"]()
    for module in ("synbench", "synbench.extend", "synbench.analysis", "synbench.procedures"):
        for name in import_module(module).__all__:
            assert f"### `{module}.{name}`\n" in text
    for member in ("capture", "pulsed", "inputs"):
        assert re.search(rf"^- `{member}\b.*`: \w", text, re.M), f"{member} is not explained"
