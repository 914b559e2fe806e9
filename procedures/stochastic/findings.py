"""The checks that this chip's procedures share, in words."""

from synbench.analysis.depression import DepressionFit
from synbench.analysis.outcome_hum import OutcomeHum
from synbench.analysis.spike_model import CURVATURE, DRIFT, MEMORY, SKEW, TAILS
from synbench.core.checks import Check, Residuals
from synbench.core.quantities import format_quantity
from synbench.records.step import StepData

_STANDS_OUT = 3.0
_RESTLESS = 0.1
"""In δ rms. Such an offset also moves faster than the fit can follow."""
_MISFIT = "the spikes do not follow the model of depression."
_ADVICE = {
    "facilitation": "Confirm it with paired-pulse.",
    "an offset that moves with std_enable": "Strong facilitation looks the same: run paired-pulse.",
}


def has_look(data: StepData) -> bool:
    """Steps of format 1 took none, and lack what the other checks need too."""
    return "tran" in data.facts


def assumed_of_tau(data: StepData, is_probed: bool) -> list[str]:
    room = "τ is wanted at the room's temperature, which no thermometer logged"
    ideal = "recovery is exponential and the curve an error function, which this record cannot show"
    return [room] * (data.temperature is None) + [ideal] * (not is_probed)


def assumed_of_form(fit: DepressionFit) -> str:
    dv, tau = fit.unseen
    return (
        "there is no facilitation, no second time constant, no jump that depends on the "
        "depression, and no offset that moves with std_enable. One that is too weak to show in "
        f"this record could put Δv off by up to {dv - 1:.0%}, and τ by up to {tau - 1:.0%}"
    )


def waveform(data: StepData) -> list[Check]:
    seen = data.facts.get("tran", {})
    if "width" not in seen:
        return []
    latency, width = (format_quantity(seen[name], "s", 2) for name in ("latency", "width"))
    found = f"tran rises {latency} after pre, to {_volts(seen['height'])}, for {width} or more."
    if "crosstalk" in seen:
        found += f" Without a pulse it stays below {_volts(seen['crosstalk'])}."
    return [Check("waveform", True, found)]


def hum(found: OutcomeHum, delta: float | None) -> Check:
    """`found` is in δ, or else in the share that passes."""
    lines = [
        f"{_volts(size * delta)} at {frequency:g} Hz" if delta else f"a line at {frequency:g} Hz"
        for frequency, size in found.amplitudes.items()
    ]
    if not lines:
        return Check("hum", True, "The outcomes show no mains hum.")
    return Check("hum", True, f"The outcomes show hum, which is allowed for: {', '.join(lines)}.")


def comparator(fit: DepressionFit) -> list[Check]:
    """What holds with depression on or off."""
    delta, seconds = fit.delta.value, fit.model.duration
    shape = "The curve is an error function, as far as this record can tell."
    if fit.shows(TAILS, _STANDS_OUT) or fit.shows(SKEW, _STANDS_OUT):
        shape = (
            f"The curve is no error function. Its tails measure {fit.term(TAILS)}, where a "
            f"logistic curve has 1, and its skew {fit.term(SKEW)}. Both are fitted."
        )
    wander = (
        f"Results are means over {format_quantity(seconds, 's', 2)}, in which the offset wandered "
        f"by about {_volts(fit.wander.rms * delta)} rms or less. The intervals include that. "
        "The residuals are in standard deviations."
    )
    memory = f"The last outcome moves the next decision by {fit.term(MEMORY, delta, 'V')}."
    return [
        hum(fit.hum, delta),
        Check("memory", True, memory),
        Check("shape of the curve", True, shape),
        Check("wander", True, wander, Residuals(*fit.residuals())),
    ]


def recovery(fit: DepressionFit) -> list[Check]:
    curvature = fit.term(CURVATURE, 10e-3 / fit.delta.value / 2)
    return [
        *_nulls(fit),
        Check(
            "curved recovery",
            True,
            f"At 10 mV of depression, recovery is slower than exponential by a share of about "
            f"{curvature}. τ is the value for a small depression.",
        ),
        Check("drift", True, f"Over the step, τ changed by a share of {fit.term(DRIFT)}."),
    ]


def form(fit: DepressionFit) -> Check:
    if fit.follows_model:
        found = (
            "The record shows no facilitation, no second time constant, no jump that depends on "
            "the depression, and no offset that moves with std_enable."
        )
    elif fit.wander.rms > _RESTLESS:
        found = (
            f"{_MISFIT} The offset wanders by about {fit.wander.rms:.0%} of δ, which alone can "
            "cause that. Test for facilitation with paired-pulse."
        )
    elif rival := fit.best_rival:
        found = f"{_MISFIT} They point to {rival}. {_ADVICE.get(rival, '')}".strip()
    else:
        found = (
            f"{_MISFIT} They single out no cause. Look at the residuals, and test for "
            "facilitation with paired-pulse."
        )
    if not fit.follows_model and fit.model.is_muted.any():
        found += " If lowering vw and vr moves this die's offset, set nulls=false."
    return Check("form", fit.follows_model, found)


def _nulls(fit: DepressionFit) -> list[Check]:
    model = fit.model
    shares = [f"{model.passed[model.train == n].mean():.0%}" for n in model.is_muted.nonzero()[0]]
    found = (
        f"With std_enable high, but vw and vr too low for depression, {', '.join(shares)} of the "
        "spikes passed near μ. These counts are part of the fit and of its test of form."
    )
    return [Check("null", True, found)] if shares else []


def _volts(level: float) -> str:
    return format_quantity(level, "V", 2)
