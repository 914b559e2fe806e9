"""What a procedure is: settings, `acquire`, `analyze` and `plot`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check
from synbench.core.errors import Refused, unknown
from synbench.core.estimate import Estimate
from synbench.procedures.settings import Setting
from synbench.records.manifest import Verdict
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outcome:
    """What `analyze` gives: "pass", "fail" or "inconclusive", and the results by name."""

    status: Verdict = "pass"
    results: Mapping[str, Estimate] = field(default_factory=dict)
    message: str = ""
    """Unless it passed: why not, and what to do."""
    tables: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """Derived columns, saved as NAME.csv beside the points."""
    checks: Sequence[Check] = ()
    """What was tested. If one has not passed, "pass" becomes "inconclusive", and says why."""
    assumed: Sequence[str] = ()
    """What could not be tested, each as the end of a sentence that begins "It assumes that"."""

    def __post_init__(self) -> None:
        """Here the traceback shows its author's line, and a misspelt "fail" cannot pass."""
        if self.status not in get_args(Verdict):
            raise ValueError(f"a status is one of {get_args(Verdict)}, not {self.status!r:.60}")
        for name, result in self.results.items():
            if not isinstance(result, Estimate):
                raise TypeError(f"the result {name} is not an Estimate(value, low, high, unit)")
        if not all(isinstance(check, Check) for check in self.checks):
            raise TypeError("checks is a list, and each of them is a Check(name, passed, found)")
        if isinstance(self.assumed, str):
            object.__setattr__(self, "assumed", [self.assumed])
        if self.status == "pass" and (doubts := [c.found for c in self.checks if not c.passed]):
            object.__setattr__(self, "status", "inconclusive")
            object.__setattr__(self, "message", " ".join(doubts))


class Procedure(BaseModel, ABC):
    """Its fields are its settings. The first line of its docstring describes it to users."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: ClassVar[str]
    chip: ClassVar[str | None] = None
    """The chip that it is for, or None for any."""
    columns: ClassVar[Mapping[str, str]] = {}
    """Of `points.csv`, with their units."""
    results: ClassVar[Mapping[str, str]] = {}
    """The results that it can give, with their units, so that limits are checked beforehand."""
    inputs: ClassVar[tuple[str, ...]] = ()
    """Names of earlier steps' results that it uses, if there are any."""
    outdates: ClassVar[tuple[str, ...]] = ()
    """Names of earlier results that no longer hold after it, because it changes the die."""
    on_resume: ClassVar[Literal["restart", "continue", "ask"]] = "restart"
    """After an interruption: start over; skip the `log.count` points that are there; or do
    nothing unless the user says so, because the step wears the die."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Files and the command line are read in lower case, so only such names can be found."""
        for key in cls.model_fields:
            if key in Procedure.__class_vars__:
                raise TypeError(f"{key} is not a setting. Write {key} = ..., with no annotation.")
            if key != key.lower():
                raise TypeError(f"a setting's name is in lower case. Write {key.lower()}.")
        for key in vars(cls).keys() & {"name", "chip"}:
            if isinstance(text := getattr(cls, key), str):
                setattr(cls, key, text.lower())

    def __init__(self, **settings: Any) -> None:
        for key in settings:
            if key not in type(self).model_fields:
                raise unknown("setting", key, type(self).model_fields, self.name)
        try:
            super().__init__(**settings)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error") or f"{first['msg']}."
            if first["type"] == "missing":
                cause = f"it has no default. Give it with --set {first['loc'][0]}=VALUE."
            place = ".".join([self.name, *map(str, first["loc"][:1])])
            raise Refused(f"{place}: {cause}") from None

    @classmethod
    def summary(cls) -> str:
        return (cls.__doc__ or "").strip().split("\n")[0]

    @classmethod
    def setting(cls, key: str) -> Setting:
        described = cls.model_fields[key]
        declared = (item for item in described.metadata if isinstance(item, Setting))
        return next(declared, Setting("", described.description or ""))

    def point_columns(self, bench: Bench) -> Mapping[str, str]:
        """`columns`, unless the settings decide them."""
        return self.columns

    def result_units(self) -> Mapping[str, str]:
        """`results`, unless the settings decide them."""
        return self.results

    def check(self, bench: Bench) -> None:
        """Make the most demanding requests once, so that they are refused before power-up.

        Here the bench only checks them, and sends nothing.
        """

    def for_rehearsal(self) -> "Procedure":
        """What a rehearsal plays: itself, unless fewer points try the same levels for as long."""
        return self

    @abstractmethod
    def acquire(self, bench: Bench, log: StepLog) -> None:
        """Measure. Afterwards every pin is put back where it was."""

    def analyze(self, data: StepData) -> Outcome:
        """A pure function of the settings and of what `acquire` stored."""
        return Outcome()

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        """Unless overridden, each numeric column against the first."""
        from synbench.procedures.drawing import label

        x, *others = data.points.select_dtypes("number").columns
        shown = others or [x]
        for axes, y in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
            axes.plot(data.points[x], data.points[y], "o-")
            label(axes, (x, data.units[x]), (y, data.units[y]))
