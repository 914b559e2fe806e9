"""The digital I/O port of a Keysight B2900: 14 open-drain lines, pulled up to 5 V."""

from synbench.core.capabilities import SwitchOff
from synbench.core.errors import InstrumentError, Refused
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.scpi import ScpiSetting

LINES = 14
_DATA = ":SOUR:DIG:DATA"
_FORMAT = ScpiSetting(":FORM:DIG", "ASC")


class DataRegister:
    """One word sets every line, so the lines of a port share what is known of it."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self._word = 0
        self._outputs = 0
        """The bits of the lines that are ours."""

    def read(self) -> int:
        return self.driver.ask(f"{_DATA}?", scpi.integer)

    def release(self, bit: int) -> None:
        """Start again from what the port holds, with one line at zero."""
        self.driver.send(_FORMAT)
        self._word = self.read() & ~bit
        self._outputs &= ~bit
        self.driver.link.write(f"{_DATA} {self._word}")

    def give_up(self, bit: int) -> None:
        self._outputs &= ~bit

    def write(self, bit: int, high: bool) -> None:
        """A word says where every line is to be, so sending it twice makes no second edge."""
        word = self._word | bit if high else self._word & ~bit
        self.driver.link.write(f"{_DATA} {word}")
        if wrong := (self.read() ^ word) & (self._outputs | bit):
            raise InstrumentError(
                f"{self.driver.link}: line dio{wrong.bit_length()} does not follow "
                f"'{_DATA} {word}'. Check it for a short or a load of more than 0.5 mA, and that "
                "nobody else is setting the port."
            )
        self._word = word
        self._outputs |= bit


class DigitalLine:
    high_level = 5.0

    def __init__(self, register: DataRegister, number: int) -> None:
        self._register, self._driver = register, register.driver
        if isinstance(number, bool) or number not in range(1, LINES + 1):
            raise Refused(
                f"{self._driver.link.name}: a {self._driver.title} has no line dio{number}. "
                f"Use dio1 to dio{LINES}."
            )
        self._bit, self._group = 1 << (number - 1), f"line {number}"
        self._polarity = ScpiSetting(f":SOUR:DIG:EXT{number}:POL", "POS")
        self._function = ScpiSetting(f":SOUR:DIG:EXT{number}:FUNC", "DIO")

    def is_on(self) -> bool:
        """A line that is no output counts as off, although its pull-up is still there."""
        if not self._driver.ask(self._function.query, self._function.matches):
            return False
        is_positive = self._driver.ask(self._polarity.query, self._polarity.matches)
        return bool(self._register.read() & self._bit) == is_positive

    def how_to_switch_off(self) -> SwitchOff:
        """No command sets one line alone, so every line of the port goes low."""
        zero = f"{_DATA} 0"
        commands = (zero, self._polarity.command, self._function.command, zero, _FORMAT.command)
        return SwitchOff(commands, f"{_DATA}?", ("0", "+0"))

    def source_logic(self) -> None:
        def once() -> None:
            self._register.release(self._bit)
            self._driver.forget(self._group)
            self._driver.configure(self._group, (self._polarity, self._function))
            self._register.write(self._bit, False)  # A line that was no output may have ignored it.

        self._driver.attempt(once)

    def set_logic(self, high: bool) -> None:
        def once() -> None:
            self._driver.recheck(self._group)
            self._register.write(self._bit, high)

        self._driver.attempt(once)

    def listen(self) -> None:
        self._register.give_up(self._bit)
        self._driver.forget(self._group)
        as_input = ScpiSetting(self._function.header, "DINP")
        self._driver.configure(self._group, (_FORMAT, self._polarity, as_input))

    def get_logic(self) -> bool:
        return bool(self._register.read() & self._bit)
