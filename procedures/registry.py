"""Procedures by the names that the command line knows them by."""

from synbench import procedures
from synbench.procedures.procedure import Procedure

PROCEDURES: dict[str, type[Procedure]] = {
    kind.name: kind
    for kind in vars(procedures).values()
    if isinstance(kind, type) and issubclass(kind, Procedure)
}
