"""The twin of a measured die: its fitted parameters, in a file that the simulated bench loads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomli_w

from synbench.config.twin_file import FORMAT, checked
from synbench.core.errors import Refused, located
from synbench.results.views import RunView, StepView, load_plugins
from synbench.sim_backends.models.registry import MODELS, model_of


def write_twin(run: str | Path, out: str | Path, *, trust_code: bool = False) -> dict[str, float]:
    """Write the twin of the die in a run folder to a new file, and give its parameters.

    `trust_code` lets plugins run that came with the folder.
    """
    stored = RunView.open(run, trust_code)
    record = stored.record
    withheld = load_plugins(stored.stored)
    if withheld and (record.chip not in MODELS or not all(step.procedure for step in stored.steps)):
        raise withheld
    with located(run):
        parameters = checked(record.chip, _fitted(stored))
    units = model_of(record.chip).parameters
    lines = [
        "# The twin of a measured die. Load it with --sim twin=FILE.",
        tomli_w.dumps({"format": FORMAT, "chip": record.chip, "die": record.die}),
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


def _fitted(run: RunView) -> dict[str, float]:
    """Where several steps give a parameter, the last one counts. Outdated results do not."""
    model = model_of(run.record.chip)
    parameters: dict[str, float] = {}
    for index, step in enumerate(run.steps):
        record, outdated = step.record, _outdated_by(run.steps[index + 1 :])
        # A die that misses its limits was measured all the same.
        judged = record.limits and record.measured and step.procedure is not None
        if (step.outcome.status if judged else step.status) == "pass":
            results = {
                name: result.value
                for name, result in step.results.items()
                if np.isfinite(result.value) and name not in outdated
            }
            logged = {"temperature": record.temperature.value} if record.temperature else {}
            parameters |= model.twin_parameters(results, record.levels, record.settings | logged)
    if not parameters:
        raise Refused(
            f"no step that passed measured a parameter of {run.record.chip}'s model. "
            "Run one that does: docs/lots.md lists them, and the chips that have none."
        )
    return {name: float(value) for name, value in parameters.items()}


def _outdated_by(steps: Sequence[StepView]) -> set[str]:
    """A step that was never begun has no levels, and has left the die as it was."""
    begun = (step.procedure for step in steps if step.record.levels)
    return {name for procedure in begun if procedure for name in procedure.outdates}
