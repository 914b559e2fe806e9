"""The whole of `synbench reproduce`: its verdicts beside the expected ones, and its time.

Options such as --no-netlists and the names of papers are passed on.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

# All others agree.
ON_MODELS = {
    "The steady current after a pulse is equation 4, as printed": "differs",
    "The facilitating gain rises with Vτf, as the printed A has it": "differs",
    "The printed equations explain that fall": "differs",
    "Every train settles within ten pulses (Fig. 4)": "differs",
    "Conventional E at 4 kHz is below threshold (Table 1)": "differs",
    "Conventional L at 7 kHz is above threshold (Table 1)": "tie",
    "With conventional synapses E fires it at two of the three rates (Table 1)": "differs",
    "The leak is of the order of an attoampere, even on a ramp": "differs",
    "At high rates, p is inversely proportional to the rate (equation 6, Fig. 7a)": "tie",
    "1/slope gives Δv·τ by equation 6": "differs",
    "The steady p is the first form of equation 6": "differs",
}
ON_TRANSISTORS = {
    "Between pulses it follows equation 2": "differs",
    "Equations 1 and 2 have the same A and QT": "differs",
    "The steady current after a pulse is equation 4, as printed": "differs",
    "The gain A changes e-fold with each UT of its bias": "tie",
    "Every train settles within ten pulses (Fig. 4)": "differs",
    "After a long gap the synapse has recovered (Fig. 4)": "differs",
    "After a long gap Ve is back at zero (Fig. 4b)": "differs",
    "A depressed synapse gives the same mean current at any rate": "differs",
    "The gain is inversely proportional to the filter's bias (equation 4)": "differs",
    "The gain is exponential in its control voltage": "differs",
}
MOST_SECONDS, MOST_WITH_NETLISTS = 60, 300
"""On two idle cores."""


def surprises(findings: list[tuple[str, dict]], expected: dict[str, str], source: str) -> int:
    count = 0
    for wording, found in findings:
        if not found["ours"] or found["verdict"] != expected.get(wording, "agrees"):
            print(f"UNEXPECTED on {source}: {wording}: {found['verdict']}, {found['ours']}")
            count += 1
    verdicts = [found["verdict"] for _, found in findings]
    counts = ", ".join(f"{verdicts.count(each)} {each}" for each in sorted(set(verdicts)))
    print(f"{len(findings)} claims on {source}: {counts}")
    return count


def main() -> None:
    with TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = [sys.executable, "-m", "synbench", "reproduce", "--json", "--out", str(out)]
        began = time.monotonic()
        done = subprocess.run(command + sys.argv[1:], stdout=subprocess.PIPE, check=True)
        seconds, used = time.monotonic() - began, os.times()
        figures = len(list(out.rglob("*.pdf")))
        assert (out / "report.html").read_text(encoding="utf-8").count("<img") == figures
    claims = json.loads(done.stdout)["claims"]
    again = [(c["claim"], c["transistors"]) for c in claims if c["transistors"]]
    again = [(wording, found) for wording, found in again if found["verdict"] != "not run"]
    misses = surprises([(each["claim"], each) for each in claims], ON_MODELS, "models")
    misses += surprises(again, ON_TRANSISTORS, "transistors")
    most = MOST_WITH_NETLISTS if again else MOST_SECONDS
    cpu = used.children_user + used.children_system
    print(f"{figures} figures in {seconds:.0f} s, of at most {most} s; {cpu:.0f} s of CPU")
    sys.exit(misses > 0 or seconds > most)


if __name__ == "__main__":
    main()
