"""The content of `run.json`."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from synbench.core.checks import Check, Residuals
from synbench.core.estimate import Estimate

FORMAT = 1
_MOST_RESIDUALS = 60

Verdict = Literal["pass", "fail", "inconclusive"]
Status = Literal["pass", "fail", "inconclusive", "aborted", "running", "pending", "skipped"]
# JSON has no NaN: it is stored as null.
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class _Record(BaseModel):
    # Keys from a later release of the same format survive a rewrite.
    model_config = ConfigDict(extra="allow")


class StoredEstimate(_Record):
    value: Number
    low: Number
    high: Number
    unit: str

    @classmethod
    def of(cls, estimate: Estimate) -> "StoredEstimate":
        return cls(value=estimate.value, low=estimate.low, high=estimate.high, unit=estimate.unit)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.low, self.high, self.unit)


class StoredResiduals(_Record):
    x: list[float]
    values: list[float]
    """An even sample of them, where there are many."""
    rms: float
    unit: str
    against: tuple[str, str]

    @classmethod
    def of(cls, residuals: Residuals) -> "StoredResiduals | None":
        pairs = np.column_stack((residuals.x, residuals.values)).astype(float)
        if not len(pairs := pairs[np.isfinite(pairs).all(axis=1)]):
            return None
        kept = pairs[:: math.ceil(len(pairs) / _MOST_RESIDUALS)]
        x, values = ([float(f"{each:.5g}") for each in column] for column in kept.T)
        rms = math.sqrt(np.mean(pairs[:, 1] ** 2))
        return cls(x=x, values=values, rms=rms, unit=residuals.unit, against=residuals.against)


class StoredCheck(_Record):
    name: str
    passed: bool
    found: str
    residuals: StoredResiduals | None = None

    @classmethod
    def of(cls, check: Check) -> "StoredCheck":
        left = StoredResiduals.of(check.residuals) if check.residuals else None
        return cls(name=check.name, passed=bool(check.passed), found=check.found, residuals=left)


class Repeat(_Record):
    """A step's place in a series that repeats one procedure over pin levels or settings."""

    first: int
    """The number of the series' first step, counted from 1."""
    values: dict[str, float | str]
    units: dict[str, str]


class Provisional(_Record):
    """What the analysis made of a step's first points. No later step or limit uses it."""

    count: int
    results: dict[str, StoredEstimate] = {}
    message: str = ""


class EarlierAnalysis(_Record):
    """What a step had on record until another analysis gave something else."""

    replaced: str
    status: Status
    message: str
    results: dict[str, StoredEstimate]


class CodeFile(_Record):
    """A plugin, an adapter's factory or a module that they import, as the run had it."""

    source: str
    stored: Annotated[str, Field(pattern=r"^plugins(/[^./\\:][^/\\:]*)+$")]
    """Its copy, within the folder."""
    sha256: str


class StepRecord(_Record):
    procedure: str
    folder: Annotated[str, Field(pattern=r"^[\w-]+$")]
    settings: dict[str, Any]
    columns: dict[str, str]
    """The units of the columns of `points.csv`."""
    pins: dict[str, float] = {}
    """Levels that hold for this step only."""
    limits: dict[str, tuple[float | None, float | None]] = {}
    """The lowest and highest value that a result may have, where there is one."""
    typed_limits: dict[str, tuple[float | str | None, float | str | None]] = {}
    """Limits that cannot be read until their result's unit is known."""
    repeat: Repeat | None = None
    cells: list[int] = []
    """Those of an array that it runs on."""
    array: tuple[int, int] | None = None
    """With `cells`, the array's rows and columns."""
    kept: dict[str, float] = {}
    """Levels that it leaves for the steps after it."""
    calibrates: bool = False
    """Whether those go into the die's record."""
    status: Status = "pending"
    message: str = ""
    measured: bool = False
    """Whether acquisition ran to its end."""
    count: int | None = None
    """How many points it had then."""
    points_sha256: str | None = None
    """Of `points.csv` as it was closed. None while it grows, after a kill, and in old folders."""
    in_doubt: bool = False
    """Whether its last points may have been taken at a wrong level."""
    levels: dict[str, float] = {}
    """Of all controls, as the step began."""
    made: dict[str, float] = {}
    """What the sources really made of those, where their resolution makes a difference."""
    codes: dict[str, int] = {}
    """What each register field held when the step began."""
    checks: list[StoredCheck] = []
    assumed: list[str] = []
    mains: float | None = None
    """The frequency that the bench file named."""
    temperature: StoredEstimate | None = None
    """Of the die while the step measured, on a bench that logs it."""
    inputs: dict[str, StoredEstimate] = {}
    facts: dict[str, Any] = {}
    """What the analysis needs beside the points, such as the instruments' accuracy."""
    results: dict[str, StoredEstimate] = {}
    provisional: Provisional | None = None

    earlier: list[EarlierAnalysis] = []
    outdated: bool = False
    """Whether another run may have changed the die since, so that later steps must not use it."""
    bench_time: float = 0.0
    partial: list[str] = []
    """Folders with what was measured before the step was interrupted and started over."""
    truth: dict[str, Any] | None = None
    """The simulated die after this step."""

    @property
    def points(self) -> str:
        return f"{self.folder}/points.csv"


def _well_formed(wiring: dict[str, Any]) -> dict[str, Any]:
    plugins = wiring.get("plugins", [])
    if not isinstance(plugins, list | tuple) or not all(isinstance(p, str) for p in plugins):
        raise ValueError("its plugins are not a list of files")
    instruments = wiring.get("instruments", {})
    tables = [wiring.get("pins", {}), instruments]
    tables += instruments.values() if isinstance(instruments, dict) else []
    if not all(isinstance(table, dict) for table in tables):
        raise ValueError("its pins or instruments are not tables")
    return wiring


class RunRecord(_Record):
    format: int = FORMAT
    status: Status = "running"
    message: str = ""
    started: str
    chip: str
    die: str
    note: str = ""
    tags: list[str] = []
    simulated: bool
    seed: int
    sim: dict[str, Any] = {}
    pins: dict[str, float] = {}
    """The levels that the bench was powered up to."""
    wiring: Annotated[dict[str, Any], AfterValidator(_well_formed)]
    code: list[CodeFile] = []
    author: str = ""
    """A hash of the user's and the computer's names, if the run names code."""
    id: str = ""
    """Of a run on real instruments, in the history of this computer's benches."""
    identities: dict[str, str] = {}
    versions: dict[str, str] = {}
    bench_time: float = 0.0
    edition: int = 0
    """Lines of `steps.jsonl` count only if they were written for this edition."""
    steps: list[StepRecord] = []
    events: list[str] = []
    """What a person should know about: faults that were met, a bench found live."""
    unconfirmed: list[str] = []
    """Pins that the shutdown could not confirm as off."""
    unwatched: list[str] = []
    """Pins that the watchdog cannot switch off."""
    unread: list[str] = []
    """Pins whose level cannot be read back, so that it was only ever sent."""
    truth: dict[str, Any] | None = None

    @property
    def start_time(self) -> float:
        """In seconds since 1970, or 0 if `started` is no date."""
        try:
            return datetime.fromisoformat(self.started).timestamp()
        except (ValueError, OverflowError, OSError):
            return 0.0

    def cut_short(self, why: str) -> None:
        """For a run whose process is gone, and could not say so itself."""
        self.status, self.message = "aborted", self.message or why
        for step in self.steps:
            if step.status == "running":
                step.status, step.message = "aborted", self.message
