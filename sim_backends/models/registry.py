"""The model of each chip, by the chip's name."""

from synbench.sim_backends.chip_model import ChipModel
from synbench.sim_backends.models.adaptive_synapse import AdaptiveSynapse
from synbench.sim_backends.models.agc import Agc
from synbench.sim_backends.models.blank import Blank
from synbench.sim_backends.models.depressing_synapse import DepressingSynapse
from synbench.sim_backends.models.fg_transistor import FgTransistor
from synbench.sim_backends.models.mosfet import Mosfet
from synbench.sim_backends.models.stochastic_synapse import StochasticSynapse

MODELS: dict[str, type[ChipModel]] = {
    model.name: model
    for model in (StochasticSynapse, Agc, AdaptiveSynapse, DepressingSynapse, FgTransistor, Mosfet)
}


def model_of(chip: str) -> type[ChipModel]:
    return MODELS.get(chip, Blank)
