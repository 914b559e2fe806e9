"""Runs on MicroPython's Unix port: fake pins, PIO and DMA, the chip of chip.toml, and the firmware.

Its arguments are the firmware, a file for what the chip holds, and the chip's SPI mode.
"""

import json
import sys
import time

import uctypes

firmware, state_file, mode = sys.argv[1], sys.argv[2], int(sys.argv[3])
outputs, from_chip = {}, {}
held = {"spi": {}, "chain": {}, "twi": {}}


def note():
    with open(state_file, "a") as file:
        print(json.dumps({"held": held, "outputs": outputs}), file=file)


class Chip:
    frame, chain, pointer = "", [0] * 53, 0

    def edge(self, line, level):
        if line == 2:
            if level and len(self.frame) == 19 and self.frame.startswith("10"):
                held["spi"][int(self.frame[2:7], 2)] = int(self.frame[7:], 2)
            self.frame = ""
            note()
        elif line == 0 and not outputs.get(2):
            if level == (mode in (0, 3)):
                self.frame += str(outputs.get(1, 0))
                from_chip[3] = 1 - from_chip.get(3, 0)  # Valid only until the sampling edge.
            elif self.frame.startswith("01") and 7 <= len(self.frame) < 19:
                word = held["spi"].get(int(self.frame[2:7], 2), 0)
                from_chip[3] = word >> (18 - len(self.frame)) & 1
        elif line == 4 and level:
            self.chain = self.chain[1:] + [outputs.get(5, 0)]
            from_chip[7] = self.chain[0]
        elif line == 6 and level:
            held["chain"][0] = sum(bit << n for n, bit in enumerate(self.chain))
            note()


chip = Chip()


class Pin:
    IN, OUT, PULL_DOWN = 0, 1, 2

    def __init__(self, line, mode=None, pull=None, value=None):
        self.line = line
        if mode == Pin.OUT:
            outputs.setdefault(line, 0)
            self(value)
            note()
        elif mode == Pin.IN and outputs.pop(line, None) is not None:
            note()

    def __call__(self, level=None):
        if level is None:
            return outputs.get(self.line, from_chip.get(self.line, 0))
        if outputs[self.line] != (level := int(bool(level))):
            outputs[self.line] = level
            chip.edge(self.line, level)
        return None


class SoftI2C:
    def __init__(self, scl, sda, freq):
        self.is_wired = (scl.line, sda.line) == (8, 9)

    def writeto(self, device, data, stop):
        if device != 0x48 or not self.is_wired:
            raise OSError(19)
        chip.pointer = data[0]
        if len(data) == 3 and stop:
            held["twi"][data[0]] = data[1] << 8 | data[2]
            note()
        return len(data)

    def readfrom(self, device, count):
        return held["twi"].get(chip.pointer, 0).to_bytes(count, "big")


class Pio:
    """What the two programs do, which test_pio_programs.py checks cycle by cycle."""

    OUT_LOW, OUT_HIGH, JOIN_RX, SHIFT_RIGHT = 2, 3, 2, 1
    programs, channels, due, began = [], {}, [], 0

    def __call__(self, number):
        return self

    def remove_program(self, program):
        self.programs.remove(program)

    def __setitem__(self, address, value):
        assert address == 0x50202000 and value >> 8 == value & 15
        self.began, self.due, tick = time.ticks_us(), [], -2
        if value & 2:
            sender = self.channels[0]
            for n in range(0, 4 * sender.total, 8):
                tick += int.from_bytes(sender.read[n : n + 4], "little") + 4
                if (address := sender.read[n + 4]) == 15:
                    self.due += [(tick + 100 + 2 * k, 0) for k in range(20_000)]
                else:
                    self.due.append((tick + 100, address + 1))
            sender.total = 0

    def catch_up(self, dma):
        now = time.ticks_diff(time.ticks_us(), self.began)
        while dma.done < len(self.due) and self.due[dma.done][0] <= now:
            tick, address = self.due[dma.done]
            at = 4 * dma.done % 2 ** dma.ctrl["ring_size"]
            dma.write[at : at + 4] = (address << 28 | ~tick % 2**28).to_bytes(4, "little")
            dma.done += 1


pio = Pio()


class StateMachine:
    def __init__(self, number, program, freq, **pins):
        wired = {key: pin.line for key, pin in pins.items()}
        assert (
            wired
            == (
                {"in_base": 10, "jmp_pin": 14, "set_base": 15},
                {"out_base": 16, "set_base": 20, "in_base": 21},
            )[number]
        )
        self.number = number
        if program not in pio.programs:
            pio.programs.append(program)
        assert len(pio.programs) <= 2, "out of instruction memory"

    def active(self, on):
        pass

    def tx_fifo(self):
        return 0


class DMA:
    total = done = 0

    def pack_ctrl(self, **fields):
        return fields

    def config(self, read, write, count, ctrl, trigger):
        self.read, self.write, self.total, self.ctrl, self.done = read, write, count, ctrl, 0
        if isinstance(read, StateMachine):
            assert ctrl["treq_sel"] == 4 + read.number and ctrl["ring_sel"] and not ctrl["inc_read"]
            assert uctypes.addressof(write) % 2 ** ctrl["ring_size"] == 0
        else:
            assert ctrl["treq_sel"] == write.number and not ctrl["inc_write"]
        pio.channels[0 if ctrl["treq_sel"] < 4 else 1] = self

    @property
    def count(self):
        if isinstance(self.read, StateMachine):
            pio.catch_up(self)
        return self.total - self.done

    def active(self, on=None):
        return self.total > self.done

    def close(self):
        pass


class machine:
    Pin, SoftI2C, mem32 = Pin, SoftI2C, pio

    def unique_id():
        return b"\xe6\x61fake"


class rp2:
    PIO, StateMachine, DMA = pio, StateMachine, DMA

    def asm_pio(**settings):
        return lambda program: [program]


sys.modules["machine"], sys.modules["rp2"] = machine, rp2
with open(firmware) as source:
    exec(source.read(), {"__name__": "__main__"})
