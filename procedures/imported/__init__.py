"""Analyses of other programs' files. `synbench import --analyze` stores them as a run's steps."""

from synbench.procedures.imported.injection import ImportedInjection
from synbench.procedures.imported.iv import ImportedIv
from synbench.procedures.imported.settling import ImportedSettling
from synbench.procedures.imported.spikes import ImportedSpikes
from synbench.procedures.imported.train import ImportedTrain

__all__ = [
    "ImportedInjection",
    "ImportedIv",
    "ImportedSettling",
    "ImportedSpikes",
    "ImportedTrain",
]
