"""The twin of a measured die: its fitted parameters, in a file that the simulated bench loads."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from synbench.bench.toml_files import (
    check_format,
    located,
    read_toml,
    table_of,
    text_of,
    toml_value,
)
from synbench.core.errors import Refused
from synbench.core.quantities import parse_quantity
from synbench.sim_backends.models.registry import model_of

if TYPE_CHECKING:
    from synbench.runs import Run, Step

FORMAT = 1


def write_twin(run: str | Path, out: str | Path) -> dict[str, float]:
    """Write the twin of the die in a run folder to a new file, and give its parameters."""
    from synbench.runs import load_run
    from synbench.target import load_plugins

    stored = load_run(run)
    record = stored._stored.record
    load_plugins(record)
    with located(run):
        parameters = _checked(record.chip, _fitted(stored))
    units = model_of(record.chip).parameters
    lines = [
        "# The twin of a measured die. Load it with --sim twin=FILE.",
        f"format = {FORMAT}",
        f"chip = {toml_value(record.chip)}",
        f"die = {toml_value(record.die)}",
        "",
        "[parameters]",
        *(
            f"{name} = {value!r}" + (f"  # {units[name]}" if units[name] else "")
            for name, value in parameters.items()
        ),
    ]
    try:
        with Path(out).open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise Refused(f"{out}: {error.strerror}. Name a new file in an existing folder.") from None
    return parameters


def expand(chip: str, sim: Mapping[str, object]) -> dict[str, object]:
    """The keys of `--sim`, with `twin` replaced by its file's parameters. The other keys win."""
    others = {key: value for key, value in sim.items() if key != "twin"}
    if "twin" not in sim:
        return others
    with located("--sim twin"):
        return {**_read(Path(str(sim["twin"])), chip), **others}


def _read(path: Path, chip: str) -> dict[str, float]:
    content = read_toml(path)
    with located(path):
        check_format(table_of(content, required=["format"]), FORMAT)
        twin = table_of(content, ("format", "chip", "die", "parameters"), required=["chip"])
        with located("chip"):
            if (named := text_of(twin["chip"])).lower() != chip:
                raise Refused(f"the twin is of {named}, and the bench has {chip}. Use its bench.")
        units = model_of(chip).parameters
        parameters = {}
        with located("parameters"):
            for name, given in table_of(twin.get("parameters", {}), units).items():
                with located(name):
                    parameters[name] = parse_quantity(given, units[name])
            if not parameters:
                raise Refused("there are none. Write the file again with `synbench twin`.")
            return _checked(chip, parameters)


def _fitted(run: "Run") -> dict[str, float]:
    """Where several steps give a parameter, the last one counts. Outdated results do not."""
    model = model_of(run._stored.record.chip)
    parameters: dict[str, float] = {}
    for index, step in enumerate(run.steps):
        record, outdated = step._record, _outdated_by(run.steps[index + 1 :])
        # A die that misses its limits was measured all the same.
        judged = record.limits and record.measured and step._procedure is not None
        if (step._outcome.status if judged else step.status) == "pass":
            results = {
                name: result.value
                for name, result in step.results.items()
                if np.isfinite(result.value) and name not in outdated
            }
            parameters |= model.twin_parameters(results, record.levels, record.settings)
    if not parameters:
        raise Refused(
            f"no step that passed measured a parameter of {run.chip}'s model. "
            "Run one that does: docs/lots.md lists them, and the chips that have none."
        )
    return {name: float(value) for name, value in parameters.items()}


def _outdated_by(steps: "Sequence[Step]") -> set[str]:
    """A step that was never begun has no levels, and has left the die as it was."""
    begun = (step._procedure for step in steps if step._record.levels)
    return {name for procedure in begun if procedure for name in procedure.outdates}


def _checked(chip: str, parameters: dict[str, float]) -> dict[str, float]:
    model_of(chip)(None, parameters, np.random.default_rng(0))  # It knows what is impossible.
    return parameters
