"""`synapse-train` and `synapse-rate`, with this chip's pins and its way to name a synapse."""

from typing import Annotated, Literal

from pydantic import Field

from synbench.bench.bench import Bench
from synbench.procedures.adaptive.arrays import ARRAYS, CHIP, REST, ROWS, select
from synbench.procedures.cells.named_cell import NamedCell
from synbench.procedures.general.epsps import Buffer, Input, Output, Rest, Width
from synbench.procedures.general.synapse_rate import SynapseRate
from synbench.procedures.general.synapse_train import SynapseTrain
from synbench.procedures.settings import Setting


class _OneSynapse(NamedCell):
    chip = CHIP

    array: Annotated[Literal["small", "large"], Field(description="small or large")] = "small"
    row: Annotated[int, Setting("", "of the synapse", 0, ROWS - 1)] = 0
    rest: Rest = REST
    input: Input = "req"
    output: Output = "vmem"
    width: Width = None
    buffer: Buffer = True

    def named_cell(self) -> int:
        return ARRAYS.index(self.array) * ROWS + self.row

    def select(self, bench: Bench) -> None:
        select(bench, self.named_cell())


class EpspTrain(_OneSynapse, SynapseTrain):
    """Send one train into a rested synapse, and measure each EPSP on vmem."""

    name = "epsp-train"
    results = {**SynapseTrain.results, "first": "V", "tenth": "V", "steady": "V"}


class EpspRate(_OneSynapse, SynapseRate):
    """Measure the steady EPSP of one synapse against the pulse rate."""

    name = "epsp-rate"
    epsp_unit = "V"
