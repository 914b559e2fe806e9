"""Procedures by the names that the command line knows them by."""

from synbench.core.registry import Registry
from synbench.procedures.procedure import Procedure

PROCEDURES: Registry[type[Procedure]] = Registry(Procedure, "synbench.procedures")
