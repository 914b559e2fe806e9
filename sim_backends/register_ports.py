"""The chip's end of a bus: what its registers make of the bits that are clocked in."""

from collections.abc import Callable

from synbench.chips.digital import Bus, Layout


class RegisterPort:
    """Built from the chip file, for any model."""

    def __init__(self, bus: Bus, on_write: Callable[[], None]) -> None:
        self.bus, self._on_write = bus, on_write
        self.words: dict[int, int] = {}
        self.stuck: dict[int, int] = {}
        """By address, the bits that do not take a 1."""
        self._frame = ""
        self._chain = 0
        self._pointer = 0
        self._width = bus.width("d")

    def clear(self) -> None:
        self.words, self._frame, self._chain = {}, "", 0

    def store(self, address: int, word: int) -> None:
        self.words = {**self.words, address: word & ~self.stuck.get(address, 0)}
        self._on_write()

    def lose_bit(self, for_good: bool) -> bool:
        """The highest 1 of the first register that has any. Tells whether there was one."""
        if (address := min(filter(self.words.get, self.words), default=None)) is None:
            return False
        bit = 1 << self.words[address].bit_length() - 1
        self.stuck |= {address: bit} if for_good else {}
        self._chain &= ~(1 << self._width - bit.bit_length() if self.bus.lsb_first else bit)
        self.store(address, self.words[address] & ~bit)
        return True

    def shift(self, sent: int, bits: int) -> int:
        """A whole frame at once. Gives what comes out meanwhile."""
        if self.bus.kind == "scan":
            both = self._chain << bits | sent
            self._shifted(both)
            return both >> self._width
        self._frame = format(sent, f"0{bits}b")
        came = self._answer()[:bits].ljust(bits, "0")
        self.deselect()
        return int(came, 2)

    def next_bit(self) -> bool:
        """What `data_out` shows before the next bit is taken."""
        if self.bus.kind == "scan":
            return bool(self._chain >> self._width - 1)
        return self._answer()[len(self._frame) :].startswith("1")

    def take_bit(self, bit: bool) -> None:
        if self.bus.kind == "scan":
            self._shifted(self._chain << 1 | bit)
        else:
            self._frame += "01"[bit]

    def deselect(self) -> None:
        frame, self._frame = self._frame, ""
        parts = self._parts(frame, self.bus.write)
        if "d" in parts and len(frame) == sum(bits for _, bits in self.bus.write):
            self.store(parts.get("a", 0), parts["d"])

    def latch(self) -> None:
        self.store(0, self._number(format(self._chain, f"0{self._width}b")))

    def i2c(self, sent: bytes, count: int) -> bytes:
        """Bytes that stop short of the data only point at a register."""
        self._frame = "".join(format(byte, "08b") for byte in sent)
        self._pointer = self._parts(self._frame, self.bus.write).get("a", self._pointer)
        self.deselect()
        word = self.words.get(self._pointer, 0).to_bytes(self._width // 8)
        return word.ljust(count, b"\xff")[:count]

    def _shifted(self, chain: int) -> None:
        self._chain = chain & (1 << self._width) - 1
        if "latch" not in self.bus.pins:
            self.latch()

    def _answer(self) -> str:
        """The bits that come out during the present frame, as far as it tells them."""
        kinds = [kind for kind, _ in self.bus.read]
        head = self.bus.read[: kinds.index("d")] if kinds else ()
        if not kinds or len(self._frame) < (start := sum(bits for _, bits in head)):
            return ""
        if "end" not in (parts := self._parts(self._frame, head)):
            return ""
        word = format(self.words.get(parts.get("a", 0), 0), f"0{self._width}b")
        return "0" * start + (word[::-1] if self.bus.lsb_first else word)

    def _parts(self, frame: str, layout: Layout) -> dict[str, int]:
        """Those that have come in full. With a wrong fixed bit, none."""
        parts, start = dict[str, int](), 0
        for kind, bits in layout:
            if len(part := frame[start : start + bits]) < bits:
                return parts
            if kind in "01" and part != kind:
                return {}
            parts[kind], start = self._number(part), start + bits
        return parts | {"end": start}

    def _number(self, bits: str) -> int:
        return int(bits[::-1] if self.bus.lsb_first else bits, 2)
