"""`synbench bringup`."""

from synbench.cli import options
from synbench.cli.run import carry_out


def bringup(
    bench: options.BenchOption,
    settings: options.SetOption = None,
    out: options.OutOption = None,
    die: options.DieOption = None,
    dry_run: options.DryRunOption = False,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
) -> None:
    """Power a new die for the first time: socket, bonds, then each pin in steps."""
    from synbench.cli.display import listeners
    from synbench.config.target import Target
    from synbench.setup.bringup import start_bringup

    target = Target.resolve(
        bench, dry_run=dry_run, sim=options.pairs("--sim", sim), seed=seed, die=die
    )
    carry_out(start_bringup(target, options.pairs("--set", settings), out, listeners()), as_json)
