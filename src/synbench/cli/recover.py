"""`synbench resume` and `synbench off`: what to do after a run that was cut short."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, print_json, say
from synbench.cli.run import JunitOption, NoRehearsalOption, carry_out, finish
from synbench.core.errors import BenchFault, Refused


def resume(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    bench: Annotated[
        Path | None, Option(metavar="FILE", help="New addresses for the same instruments.")
    ] = None,
    repeat_pulse: Annotated[
        bool, Option("--repeat-pulse", help="Give an interrupted tunneling pulse again.")
    ] = False,
    skip_pulse: Annotated[
        bool, Option("--skip-pulse", help="Go on without an interrupted tunneling pulse.")
    ] = False,
    no_rehearsal: NoRehearsalOption = False,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Go on with an interrupted run, from its first missing point."""
    from synbench.api.runs import Run
    from synbench.run.resuming import Pulse, reopen

    if repeat_pulse and skip_pulse:
        raise Refused("--repeat-pulse and --skip-pulse contradict each other. Keep one.")
    pulse: Pulse = "repeat" if repeat_pulse else "skip" if skip_pulse else None
    opened = reopen(folder, bench, pulse, None if no_rehearsal else say)
    if isinstance(opened, Run):
        say("nothing is left to measure.")
        finish(opened, as_json, junit=junit)
    else:
        finish(opened._run, as_json, carry_out(opened), junit)


def off(
    bench: options.BenchOption,
    force: Annotated[
        bool, Option("--force", help="Even if a run holds the instruments, and will not stop.")
    ] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Switch every source off, in the chip's order, and read each back."""
    from contextlib import ExitStack, closing
    from dataclasses import replace

    from synbench.bench.lock import InUse, owning
    from synbench.config.target import Target
    from synbench.run.connection import Connection

    # Not even a damaged record of the die, or a broken plugin, may stand in the way.
    target = replace(Target.resolve(bench, forgiving=True), reads_record=False)
    with ExitStack() as held, closing(Connection(target, {})) as connection:
        if target.options is None and not force:
            try:
                held.enter_context(owning(connection.bench.claims()))
            except InUse as error:
                raise Refused(f"{error} If it will not stop, add --force.") from None
            except Refused as error:
                say(f"warning: {error}")
        connection.bench.switch_off()
    unconfirmed = connection.bench.unconfirmed
    done = [step.pin for step in connection.bench.shutdown_steps() if step.pin not in unconfirmed]
    if as_json:
        status = "aborted" if unconfirmed else "pass"
        print_json({"status": status, "off": done, "unconfirmed": unconfirmed})
    elif done:
        print(f"off: {', '.join(done)}")
    try:
        connection.bench.require_off()
    except BenchFault as error:
        say(str(error))
        raise Exit(ABORTED) from None
