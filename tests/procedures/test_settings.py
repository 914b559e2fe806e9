import math

from synbench.procedures.registry import PROCEDURES


def test_every_wait_has_a_stated_limit():
    waits = [
        (kind, key)
        for kind in PROCEDURES.values()
        for key in kind.model_fields.keys() & {"rest", "delays", "settle", "wait", "timeout"}
    ]
    assert waits
    assert [(kind.name, key) for kind, key in waits if math.isinf(kind.setting(key).high)] == []
