"""A plugin with procedures that are quick, and whose results the tests choose."""

from typing import Annotated

from synbench import Estimate, Outcome, Procedure, Setting


class Gauge(Procedure):
    """Gives a result that the test chooses: `gain` times the level of vb."""

    name = "gauge"
    columns = {"x": "s", "y": "V", "y_low": "V", "y_high": "V"}
    results = {"level": "V"}

    gain: Annotated[float, Setting("", "result over vb")] = 1.0
    reach: Annotated[float, Setting("V", "half the interval")] = 0.01
    mode: str = "good"

    def acquire(self, bench, log):
        y = self.gain * bench.pins["vb"].level
        for x in (1, 2, 3):
            log.add(x=x, y=x * y, y_low=x * y - self.reach, y_high=x * y + self.reach)
            if self.mode == "interrupted" and x == 2:
                raise KeyboardInterrupt

    def analyze(self, data):
        if self.mode == "stuck":
            return Outcome("fail", message="the die is stuck.")
        value = float("nan") if self.mode == "nan" else data.column("y")[0]
        results = {"level": Estimate.around(value, self.reach, "V")}
        return Outcome(results={} if self.mode == "silent" else results)

    def plot(self, figure, data, outcome):
        if self.mode == "bad-plot":
            raise RuntimeError("<b>no ink</b>")
        figure.subplots().axhline(outcome.results["level"].value)


class Undeclared(Gauge):
    name = "undeclared"
    results = {}
