"""Write the API reference from the docstrings: `make docs`, or give another file to write."""

import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import griffe

import synbench

MODULES = ("synbench", "synbench.extend", "synbench.analysis", "synbench.procedures")
OPENING = """# API reference

This page lists every public name. [Python and pytest](../python.md) shows how to start.
`make docs` writes the page from the docstrings, so make any change there.
"""


def reference() -> str:
    package = griffe.load("synbench", search_paths=[Path(synbench.__file__).parents[1]])
    exported = {
        f"{module}.{name}": _definition(package.modules_collection[f"{module}.{name}"])
        for module in MODULES
        for name in import_module(module).__all__
    }
    # An object that has two public names is described under the first.
    homes = {item.path: name for name, item in reversed(exported.items())}
    parts = [OPENING, " · ".join(_link(module) for module in MODULES)]
    for module in MODULES:
        names = [f"{module}.{name}" for name in import_module(module).__all__]
        parts += [f"## `{module}`", " · ".join(_link(name, short=True) for name in names)]
        for name in names:
            item = exported[name]
            parts.append(f"### `{name}`")
            value = getattr(import_module(module), name.rpartition(".")[2])
            if homes[item.path] != name:
                parts.append(f"The same as {_link(homes[item.path])}.")
            elif module == "synbench.procedures" and hasattr(value, "name"):
                parts += [item.docstring.value, *_settings(value)]
            else:
                parts += _describe(item, homes)
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def _definition(item: griffe.Object | griffe.Alias) -> griffe.Object:
    return item.final_target if isinstance(item, griffe.Alias) else item


def _link(name: str, short: bool = False) -> str:
    return f"[`{name.rpartition('.')[2] if short else name}`](#{name.replace('.', '').lower()})"


def _settings(procedure: type[synbench.Procedure]) -> Iterator[str]:
    """Read from the class itself, since the source names many defaults only by a constant."""
    lines = []
    for key, field in procedure.model_fields.items():
        setting = procedure.setting(key)
        default = "unset" if field.default in (None, "") else setting.show(field.default)
        lines.append(
            f"- `{key}` ({'required' if field.is_required() else default}): {setting.help}"
        )
    yield f"Its steps are called `{procedure.name}`." + (" Its settings are:" if lines else "")
    yield "\n".join(lines)


def _describe(item: griffe.Object, homes: dict[str, str]) -> Iterator[str]:
    yield f"```text\n{_signature(item)}\n```"
    yield item.docstring.value if item.docstring else ""
    if not isinstance(item, griffe.Class):
        return
    bases = item.mro()
    public = [base for base in bases if base.path in homes]
    if public:
        yield f"It also has the members of {', '.join(_link(homes[b.path]) for b in public)}."
    elsewhere = {b.path for base in public for b in (base, *base.mro())}
    inherited = {name for base in public for name in base.all_members}
    lines = []
    for name, alias in {**item.members, **item.all_members}.items():
        member = _definition(alias)
        if name.startswith("_") or name == "model_config" or member.parent.path in elsewhere:
            continue
        if name in inherited and not member.docstring:
            continue
        text = " ".join(member.docstring.value.split()) if member.docstring else ""
        lines.append(f"- `{_signature(member)}`" + (f": {text}" if text else ""))
    yield "\n".join(lines)


def _signature(item: griffe.Object) -> str:
    if isinstance(item, griffe.Class):
        made = item.all_members.get("__init__")
        arguments = _arguments(made) if made else ""
        text = f"class {item.name}" + (f"({arguments})" if arguments else "")
    elif isinstance(item, griffe.Function):
        text = f"{item.name}({_arguments(item)})" + (f" -> {item.returns}" if item.returns else "")
    else:
        shows_value = item.value is not None and "class-attribute" in item.labels
        shows_value |= "module-attribute" in item.labels
        text = item.name + (f": {item.annotation}" if item.annotation else "")
        text += f" = {item.value}" if shows_value else ""
    return text


def _arguments(function: griffe.Function) -> str:
    kinds, words = griffe.ParameterKind, []
    for each in function.parameters:
        if each.name in ("self", "cls"):
            continue
        stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}.get(each.kind, "")
        if each.kind is kinds.keyword_only and not any(word[0] == "*" for word in words):
            words.append("*")
        annotation = f": {each.annotation}" if each.annotation else ""
        default = f" = {each.default}" if each.default is not None and not stars else ""
        words.append(f"{stars}{each.name}{annotation}{default}")
    return ", ".join(words)


if __name__ == "__main__":
    page = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("api.md")
    page.write_text(reference(), encoding="utf-8")
