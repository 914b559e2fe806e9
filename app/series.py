"""The steps that repeat one procedure over pin levels or settings."""

from synbench.runs import Step


class Series:
    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
