"""The shipped procedures. Make one with its settings as keywords, and give it to `bench.run`.

The `Imported…` classes analyse other programs' files, through `synbench.analyze_file`.
"""

from synbench.procedures.adaptive.array_address import ArrayAddress
from synbench.procedures.adaptive.array_mismatch import ArrayMismatch
from synbench.procedures.adaptive.epsps import EpspRate, EpspTrain
from synbench.procedures.agc.agc_cycle import AgcCycle
from synbench.procedures.agc.agc_leak import AgcLeak
from synbench.procedures.agc.agc_predict import AgcPredict
from synbench.procedures.agc.agc_scaling import AgcScaling
from synbench.procedures.agc.agc_settling import AgcSettling
from synbench.procedures.depressing.depressing_rate import DepressingRate
from synbench.procedures.depressing.depressing_train import DepressingTrain
from synbench.procedures.depressing.diode_charge import DiodeCharge
from synbench.procedures.depressing.network_crossing import NetworkCrossing
from synbench.procedures.depressing.network_errors import NetworkErrors
from synbench.procedures.depressing.network_spikes import NetworkSpikes
from synbench.procedures.depressing.network_table import NetworkTable
from synbench.procedures.depressing.translinear_gain import TranslinearGain
from synbench.procedures.floating_gate.program_array import ProgramArray
from synbench.procedures.floating_gate.program_verify import ProgramVerify
from synbench.procedures.floating_gate.pulse_response import PulseResponse
from synbench.procedures.floating_gate.retention import Retention
from synbench.procedures.general.bringup import Bringup
from synbench.procedures.general.calibrate import Calibrate
from synbench.procedures.general.event_response import EventResponse
from synbench.procedures.general.fi_curve import FiCurve
from synbench.procedures.general.frequency_response import FrequencyResponse
from synbench.procedures.general.load_calibration import LoadCalibration
from synbench.procedures.general.mirror_integrator import MirrorIntegrator
from synbench.procedures.general.noise_spectrum import NoiseSpectrum
from synbench.procedures.general.power import Power
from synbench.procedures.general.prompt import Prompt
from synbench.procedures.general.spike_statistics import SpikeStatistics
from synbench.procedures.general.step_response import StepResponse
from synbench.procedures.general.sweep import Sweep
from synbench.procedures.general.synapse_rate import SynapseRate
from synbench.procedures.general.synapse_response import SynapseResponse
from synbench.procedures.general.synapse_train import SynapseTrain
from synbench.procedures.general.transfer_curve import TransferCurve
from synbench.procedures.imported.injection import ImportedInjection
from synbench.procedures.imported.iv import ImportedIv
from synbench.procedures.imported.settling import ImportedSettling
from synbench.procedures.imported.spikes import ImportedSpikes
from synbench.procedures.imported.train import ImportedTrain
from synbench.procedures.stochastic.fg_erase import FgErase
from synbench.procedures.stochastic.fg_program import FgProgram
from synbench.procedures.stochastic.paired_pulse import PairedPulse
from synbench.procedures.stochastic.std_correlation import StdCorrelation
from synbench.procedures.stochastic.std_identify import StdIdentify
from synbench.procedures.stochastic.std_sweep import StdSweep
from synbench.procedures.stochastic.std_trajectory import StdTrajectory
from synbench.procedures.stochastic.tuning_curve import TuningCurve
from synbench.procedures.transistor.subthreshold_iv import SubthresholdIv

__all__ = [
    "AgcCycle",
    "AgcLeak",
    "AgcPredict",
    "AgcScaling",
    "AgcSettling",
    "ArrayAddress",
    "ArrayMismatch",
    "Bringup",
    "Calibrate",
    "DepressingRate",
    "DepressingTrain",
    "DiodeCharge",
    "EpspRate",
    "EpspTrain",
    "EventResponse",
    "FgErase",
    "FgProgram",
    "FiCurve",
    "FrequencyResponse",
    "ImportedInjection",
    "ImportedIv",
    "ImportedSettling",
    "ImportedSpikes",
    "ImportedTrain",
    "LoadCalibration",
    "MirrorIntegrator",
    "NetworkCrossing",
    "NetworkErrors",
    "NetworkSpikes",
    "NetworkTable",
    "NoiseSpectrum",
    "PairedPulse",
    "Power",
    "ProgramArray",
    "ProgramVerify",
    "Prompt",
    "PulseResponse",
    "Retention",
    "SpikeStatistics",
    "StdCorrelation",
    "StdIdentify",
    "StdSweep",
    "StdTrajectory",
    "StepResponse",
    "SubthresholdIv",
    "Sweep",
    "SynapseRate",
    "SynapseResponse",
    "SynapseTrain",
    "TransferCurve",
    "TranslinearGain",
    "TuningCurve",
]
