"""The watchdog has no drivers, and still has to talk to each instrument in its own way."""

import json

from synbench.bench.lock import Claim
from synbench.bench.takeover import _Rack
from synbench.bench.watchdog import orders_for


def test_the_watchdog_gets_back_in_step_with_an_instrument_that_speaks_no_scpi(simulate):
    session = simulate("fg-transistor-keithley")
    bench, rack = session._bench, session._runner.connection.rack
    library = bench.links()["smu"]._manager().visalib.library_path
    orders = orders_for(bench.shutdown_steps(), bench.links(), Claim({}), f"{library}@synbench")
    taken = _Rack(json.loads(json.dumps(orders)), rack.clock, lambda *entry: None)
    taken.try_again()
    assert taken.pending == []
    assert not any(rack.truth()["pins"].values())
