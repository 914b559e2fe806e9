import pytest

from synbench import Refused
from synbench.sim_backends.netlist.circuit import parameter_value


def test_a_parameters_value_is_read_as_spice_writes_it():
    typed = {"7u": 7e-6, "7 µm": 7e-6, "2pF": 2e-12, "3f": 3e-15, "1MEG": 1e6, "-.5 V": -0.5, 3: 3}
    assert [parameter_value(text) for text in typed] == pytest.approx(
        [*typed.values()], rel=1e-9, abs=0
    )
    for unclear in ("1M", "1F", "nan", "1\n.control"):
        with pytest.raises(Refused):
            parameter_value(unclear)
