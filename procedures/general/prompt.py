from typing import Annotated

from pydantic import Field

from synbench.bench.bench import Bench
from synbench.procedures.procedure import Procedure
from synbench.records.step import StepLog


class Prompt(Procedure):
    """Ask the person at the bench to do something, and wait. The chip stays powered."""

    name = "prompt"
    columns = {"none": ""}

    text: Annotated[str, Field(description="what to ask for", min_length=1, max_length=500)]

    def acquire(self, bench: Bench, log: StepLog) -> None:
        bench.ask(self.text)
