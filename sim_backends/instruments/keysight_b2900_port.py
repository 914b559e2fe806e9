"""The digital I/O port of a Keysight B2900. Its trigger functions are stored, and do nothing."""

from synbench.core.wiring import Channel
from synbench.sim_backends.board import Drive
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.scpi import setting
from synbench.sim_backends.scpi_values import Choice, Number

_LINES = 14
_PULLED_UP = 5.0


class _Line(Module):
    function = setting(
        "[SOURce]:DIGital:EXTernal#[:FUNCtion]",
        Choice("DINPut DIO HVOL TINPut TOUT"),
        lambda line: "HVOL" if line.number == _LINES else "DINP",
    )
    polarity = setting("[SOURce]:DIGital:EXTernal#:POLarity", Choice("POSitive NEGative"), "NEG")

    def __init__(self, instrument: SimulatedInstrument, number: int) -> None:
        super().__init__(instrument, number)
        self.terminal = instrument.board.terminal(Channel(instrument.name, number, "dio"))
        self.bit = False

    def reset(self) -> None:
        super().reset()
        self.bit = False

    @property
    def reads(self) -> bool:
        """An input sees its own pull-up, unless an output of the chip holds it."""
        if self.function == "DIO":
            return self.bit
        logic, pin = self.instrument.board.logic, self.terminal.pin
        is_held = logic and pin and logic.chip.pins[pin].kind == "output" and logic.reaches([pin])
        return (not is_held or self.probe("V") > _PULLED_UP / 2) == (self.polarity == "POS")

    def changed(self) -> None:
        is_high = self.bit == (self.polarity == "POS")
        self.terminal.drive(Drive("V", _PULLED_UP * is_high) if self.function == "DIO" else None)


class DigitalLines(Module):
    data = setting("[SOURce]:DIGital:DATA", Number(0, 2**_LINES - 1, whole=True), 0.0)
    data_format = setting("FORMat:DIGital", Choice("ASCii"), "ASC")

    def __init__(self, instrument: SimulatedInstrument) -> None:
        super().__init__(instrument, 1)
        self._lines = [_Line(instrument, number) for number in range(1, _LINES + 1)]

    def set_data(self, word: float) -> None:
        for place, line in enumerate(self._lines):
            if line.bit != (bit := bool(int(word) >> place & 1)):
                line.bit = bit
                line.changed()

    def get_data(self) -> float:
        return sum(line.reads << place for place, line in enumerate(self._lines))
