"""A shipped netlist in the program `ngspice`, with ideal sources and none of synbench's code."""

import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

NETLISTS = Path(__file__).parents[1] / "data" / "netlists"

# The bench is at 300 K, and ngspice's default is 27 °C. That is 0.3 % of a subthreshold current.
_OPTIONS = "method=gear reltol=1e-5 trtol=1 abstol=1e-15 chgtol=1e-17 gmin=1e-15 temp=26.85"


def simulate(netlist: str, sources: str, analysis: str, vectors: Sequence[str]) -> np.ndarray:
    """Rows: the times or levels of the analysis, and each vector. The die is the nominal one."""
    cards = (NETLISTS / "cards.lib").read_text(encoding="utf-8")
    cards = re.sub(r"(?s)\.lib .*\.endl", ".param dvth=0", cards).replace("agauss(0,1,1)", "0")
    circuit = (NETLISTS / f"{netlist}.cir").read_text(encoding="utf-8")
    commands = ["set num_threads=1", "set wr_singlescale", "set numdgt=12", analysis]
    commands += [f"wrdata rows.txt {' '.join(vectors)}", "quit"]
    deck = [cards, circuit, sources, f".option {_OPTIONS}", ".control", *commands, ".endc", ".end"]
    with TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(deck) + "\n", encoding="utf-8")
        subprocess.run(["ngspice", "-n", "-b", "deck.cir"], cwd=folder, capture_output=True)
        return np.loadtxt(Path(folder, "rows.txt")).T


def pulses(onsets: Iterable[float], widths: Iterable[float] | float, height: float) -> str:
    """A source's value, with the bench's edges of 50 ns."""
    onsets = np.array(list(onsets))
    ends = onsets + np.array(widths)
    corners = np.column_stack((onsets, onsets + 50e-9, ends, ends + 50e-9)).ravel()
    levels = np.tile([0, height, height, 0], len(onsets))
    lines = (f"+ {time:.12g} {level:g}" for time, level in zip(corners, levels, strict=True))
    return "\n".join(["pwl(0 0", *lines, "+ )"])


def mean_between(times: np.ndarray, values: np.ndarray, start: float, stop: float) -> float:
    sums = np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
    return float(np.diff(np.interp([start, stop], times, sums))[0] / (stop - start))
