"""Procedures by the names that the command line knows them by."""

from synbench import procedures
from synbench.procedures.procedure import Procedure

PROCEDURES: dict[str, type[Procedure]] = {
    shipped.name: shipped for shipped in (getattr(procedures, name) for name in procedures.__all__)
}
