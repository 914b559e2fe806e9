"""Keithley's Test Script Processor, which takes lines of Lua in place of SCPI."""

from collections.abc import Sequence
from dataclasses import dataclass

from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Unit, text_of
from synbench.instruments.scpi import ScpiSetting


def printed(form: str, *expressions: str) -> str:
    """A query whose digits do not depend on how the instrument was left."""
    return f"print(string.format('{form}', {', '.join(expressions)}))"


@dataclass(frozen=True)
class TspSetting(ScpiSetting):
    """An attribute. A value that is text is an expression, such as `smua.OUTPUT_DCVOLTS`."""

    @property
    def command(self) -> str:
        text = self.value if isinstance(self.value, str) else scpi.written(self.value)
        return f"{self.header} = {text}"

    @property
    def query(self) -> str:
        if isinstance(self.value, str):
            return f"print({self.header} == {self.value})"
        return printed("%.9g", self.header)

    def matches(self, reply: str) -> bool:
        if not isinstance(self.value, str):
            return super().matches(reply)
        if reply not in ("true", "false"):
            raise ValueError(reply)
        return reply == "true"


class TspDriver(Driver):
    """Its queries are a `print` of one value, perhaps after other statements."""

    error_query = printed('%d,"%s"', "errorqueue.next()")
    longest_message = 900
    _reply_separator = "\t"

    def _message(self, units: Sequence[Unit]) -> str:
        """Each `print` makes a line, so all values go into one, after all the statements."""
        statements, values = [], []
        for text in [*map(text_of, units), self.error_query]:
            statement, _, value = text.partition("print(")
            statements.append(statement.strip())
            values.append(value.removesuffix(")"))
        return " ".join([*filter(None, statements), f"print({', '.join(filter(None, values))})"])
