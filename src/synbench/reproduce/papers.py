"""What a paper claims, and the experiments that test it: the content of `data/claims/`."""

import math
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from synbench.analysis.formula import names_in
from synbench.config.toml_files import read_toml
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity, parse_quantity

Verdict = Literal["agrees", "differs", "tie"]
Kind = Literal["prediction", "fitted", "built-in"]


class _Data(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Drawing(_Data):
    """By default the step's own plot."""

    caption: str
    step: int = 1
    curve: str = ""
    """Draws this formula of `step.RESULT` against what the step is repeated over."""
    histograms: dict[str, str] = {}
    """Over several dies: results, or keys of their truth, with their names in the legend."""
    overlay: tuple[str, str] | None = None
    """Draws these two columns of the points, with a curve for each repetition of the step."""
    table: str = "points"
    by: str = ""
    """On transistors, a column of an overlay's table with a curve for each of its values."""
    start: float | None = None
    """The lowest x that an overlay shows."""
    reciprocal: bool = False
    """Spaces an overlay's x axis by 1/x."""
    labels: tuple[str, str] = ("", "")
    """The quantities on the two axes."""
    log: str | None = None
    unit: str = ""
    """Of the curve or the histograms."""


class Experiment(_Data):
    steps: list[dict[str, Any]] = []
    """As in a plan. With none, the model is read and no bench is used."""
    bench: str = ""
    """A shipped bench other than the paper's."""
    sim: dict[str, Any] = {}
    rewire: dict[str, Any] = {}
    """Pins that are wired otherwise than on the shipped bench."""
    dies: int = 0
    """Measure or read this many numbered dies, in place of one."""
    figures: list[Drawing] = []


class Claim(_Data):
    claim: str
    kind: Kind
    ours: str
    """A formula of EXPERIMENT.RESULT, EXPERIMENT.TABLE.COLUMN and EXPERIMENT.truth.KEY."""
    quantity: str
    """What that is, in words."""
    unit: str = ""
    about: float | str | None = None
    within: float | str = 0.0
    """To either side of `about`; a percentage is one of `about`. With none, our interval must hold
    `about`, as fits a figure that is itself an estimate."""
    above: float | str | None = None
    below: float | str | None = None
    tie: float | str = 0.0
    """A value within this share of `above` or `below` decides nothing."""
    note: str = ""

    @property
    def is_measured(self) -> bool:
        return not any(".truth." in name for name in names_in(self.ours))

    @property
    def band(self) -> tuple[float, float]:
        """The values that agree with the paper."""
        if self.about is None:
            return self._level(self.above, -math.inf), self._level(self.below, math.inf)
        middle = parse_quantity(self.about, self.unit)
        if str(self.within).endswith("%"):
            reach = abs(middle) * parse_quantity(self.within, "")
        else:
            reach = parse_quantity(self.within, self.unit)
        return middle - reach, middle + reach

    @property
    def expected(self) -> str:
        if self.about is not None:
            middle = format_quantity(parse_quantity(self.about, self.unit), self.unit)
            return f"{middle} ± {self.within}" if self.within else middle
        ends = zip(("above", "below"), self.band, strict=True)
        shown = (
            f"{side} {format_quantity(end, self.unit)}" for side, end in ends if math.isfinite(end)
        )
        return " and ".join(shown)

    def judge(self, ours: Estimate | None) -> Verdict:
        """A result that the bench could not give does not reproduce."""
        if ours is None or math.isnan(ours.value):
            return "differs"
        (low, high), tie = self.band, parse_quantity(self.tie, "")
        if any(abs(ours.value - end) < tie * abs(end) for end in (low, high) if math.isfinite(end)):
            return "tie"
        if ours.within(low, high) or (low == high and ours.holds(low)):
            return "agrees"
        return "differs" if ours.high < low or ours.low > high else "tie"

    def _level(self, given: float | str | None, otherwise: float) -> float:
        return otherwise if given is None else parse_quantity(given, self.unit)


class Unclaimed(_Data):
    """Something that the paper states, and that no claim tests."""

    what: str
    why: str


class Counterpart(_Data):
    """A claim, measured once more on transistors, and held to the same band."""

    claim: str
    """The wording of the paper's claim."""
    ours: str
    kind: Kind = "prediction"
    quantity: str = ""
    """Where it is not the claim's own."""
    note: str = ""


class Transistors(_Data):
    """A file of `data/claims/transistors/`. Its bench has a netlist."""

    bench: str
    note: str
    experiments: dict[str, Experiment]
    claims: list[Counterpart]


class Paper(_Data):
    paper: str
    bench: str
    note: str = ""
    experiments: dict[str, Experiment]
    claims: list[Claim]
    unclaimed: list[Unclaimed] = []
    transistors: Transistors | None = None

    def on_transistors(self) -> "Paper | None":
        """With the netlist for its chip, and only the claims that are measured there."""
        if not (own := self.transistors):
            return None
        counterparts = {each.claim: each for each in own.claims}
        claims = [
            claim.model_copy(update=dict(each) | {"quantity": each.quantity or claim.quantity})
            for claim in self.claims
            if (each := counterparts.get(claim.claim))
        ]
        return Paper.model_validate(dict(own) | {"paper": self.paper, "claims": claims})


def shipped_papers() -> dict[str, Paper]:
    folder, papers = Path(str(files("synbench.data"))) / "claims", {}
    for path in sorted(folder.glob("*.toml")):
        tables, beside = read_toml(path), folder / "transistors" / path.name
        if beside.is_file():
            tables["transistors"] = read_toml(beside)
        papers[path.stem] = Paper(**tables)
    return papers
