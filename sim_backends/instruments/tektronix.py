"""How a Tektronix instrument talks: reply headers, verbose keywords and the event queue."""

from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.scpi import Reply, command, setting
from synbench.sim_backends.scpi_syntax import ScpiError, Unit
from synbench.sim_backends.scpi_values import BOOLEAN, Choice, Dialect, short_form

_FULL_LENGTH: dict[str, str] = {}


def keywords(mnemonics: str) -> Choice:
    """A choice whose replies are spelt out while VERBose is on."""
    _FULL_LENGTH.update((short_form(word), word.upper()) for word in mnemonics.split())
    return Choice(mnemonics)


class Tektronix(SimulatedInstrument):
    dialect = Dialect(".4E", "d")
    error_depth = 32

    # *RST leaves both as they are.
    headers = setting("HEADer", BOOLEAN, lambda box: vars(box).get("headers", False))
    verbose = setting("VERBose", BOOLEAN, lambda box: vars(box).get("verbose", True))

    _readable: tuple[ScpiError, ...] = ()

    def execute(self, unit: Unit, connection: ClientLink) -> Reply:
        reply = super().execute(unit, connection)
        if isinstance(reply, str):
            reply = self.keyword(reply)
        if not self.headers or unit.header.startswith("*"):
            return reply
        header = f":{unit.header.removesuffix('?')} "
        if isinstance(reply, bytes):
            return header.encode("ascii") + reply
        return header + reply if isinstance(reply, str) and reply[0] != ":" else reply

    def keyword(self, short: str) -> str:
        return _FULL_LENGTH.get(short, short) if self.verbose else short

    def read_events(self) -> int:
        """Only now can the events behind these bits be read. Older ones are lost."""
        self._readable = tuple(self._errors)
        self._errors.clear()
        return super().read_events()

    def clear_status(self) -> None:
        super().clear_status()
        self._readable = ()

    @command("EVMsg?")
    def next_error(self) -> str:
        if not self._readable:
            if self._errors:
                return '1,"No events to report - new events pending *ESR?"'
            return '0,"No events to report - queue empty"'
        event, self._readable = self._readable[0], self._readable[1:]
        return f'{abs(event.code)},"{event.text}; "'

    @command("ALLEv?")
    def all_errors(self) -> str:
        return ",".join([self.next_error() for _ in range(len(self._readable) or 1)])

    @command("EVQty?")
    def count_errors(self) -> int:
        return len(self._readable)
