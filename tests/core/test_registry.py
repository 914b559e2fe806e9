from pathlib import Path

import pytest

from synbench.bench.user_code import load_module
from synbench.core.registry import Registry
from synbench.instruments.driver import Driver

DRIVER = "from synbench.extend import Driver\nclass Mine(Driver): name, title = 'Mine', {!r}\n"


@pytest.fixture
def drivers():
    return Registry(Driver, "synbench.instruments")


def load(registry, file, title):
    Path(file).write_text(DRIVER.format(title))
    place = str(Path(file).absolute())
    registry.add_from(load_module(place), place)


def test_a_new_file_in_the_package_is_found(tmp_path, monkeypatch):
    (tmp_path / "shelf").mkdir()
    (tmp_path / "shelf" / "new.py").write_text(DRIVER.format("new"))
    monkeypatch.syspath_prepend(tmp_path)
    assert list(Registry(Driver, "shelf")) == ["mine"]


def test_two_plugins_with_one_name_are_both_named_once(drivers, caplog):
    for file in ("a.py", "b.py") * 2:
        load(drivers, file, file)
    (warning,) = caplog.messages
    assert all(word in warning for word in ("a.py", "b.py", "'mine'"))
    assert drivers["mine"].title == "b.py"


def test_a_changed_plugin_replaces_itself_quietly(drivers, caplog):
    load(drivers, "a.py", "before")
    load(drivers, "a.py", "after")
    assert (drivers["mine"].title, caplog.messages) == ("after", [])
