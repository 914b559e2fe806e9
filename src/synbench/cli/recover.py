"""`synbench resume` and `synbench off`: what to do after a run that was cut short."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import ABORTED, print_json, say
from synbench.cli.run import JunitOption, NoRehearsalOption, carry_out, finish
from synbench.core.errors import BenchFault, Refused
from synbench.core.inputs import note_input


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
    start_over: Annotated[
        bool,
        Option(
            "--start-over",
            help="Measure the interrupted step anew, as is needed after another run on its bench.",
        ),
    ] = False,
    trust_code: options.TrustCodeOption = False,
    no_rehearsal: NoRehearsalOption = False,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Go on with an interrupted run, from its first missing point."""
    from synbench.cli.display import listeners
    from synbench.records.exports import check_output
    from synbench.results.views import RunView
    from synbench.run.resuming import PulseChoice, reopen

    if repeat_pulse and skip_pulse:
        raise Refused("--repeat-pulse and --skip-pulse contradict each other. Keep one.")
    pulse: PulseChoice = "repeat" if repeat_pulse else "skip" if skip_pulse else None
    if bench:
        note_input(bench)
    if junit:
        check_output(junit)
    opened = reopen(folder, bench, pulse, listeners(), not no_rehearsal, start_over, trust_code)
    if isinstance(opened, RunView):
        say("nothing is left to measure.")
        finish(opened, as_json, junit=junit)
    else:
        carry_out(opened, as_json, junit)


def off(
    bench: options.BenchOption,
    force: Annotated[
        bool, Option("--force", help="Even if a run holds the instruments, and will not stop.")
    ] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Switch every source off, in the chip's order, and read each back."""
    from synbench.run.off import confirmed_off, play_shutdown

    played = play_shutdown(bench, force)
    done, unconfirmed = confirmed_off(played), played.unconfirmed
    if as_json:
        status = "aborted" if unconfirmed else "pass"
        print_json({"status": status, "off": done, "unconfirmed": unconfirmed})
    elif done:
        print(f"off: {', '.join(done)}")
    try:
        played.require_off()
    except BenchFault as error:
        say(str(error))
        raise Exit(ABORTED) from None
