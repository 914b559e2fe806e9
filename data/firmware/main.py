"""synbench's controller, for MicroPython 1.23 or later on a Raspberry Pi Pico.

Copy it to the board as main.py. docs/reference/controller.md has its messages.
"""

import binascii
import select
import sys
import time

import machine
import micropython
import rp2
import uctypes
from machine import Pin

VERSION = 1
LINES = tuple(range(23)) + (26, 27, 28)
LONGEST_MESSAGE = 8192
RING = 8192  # Events. The DMA's largest ring has 2**15 bytes.
MOST_TAKEN = 2048
MOST_SENT = 4096
ENDLESS = 0x0FFFFFFF
PIO_HERTZ = 8_000_000  # Every path through a program takes 8 cycles per microsecond.
PIO0_CTRL_SET = 0x50202000
RECEIVER, SENDER = 0, 1  # State machines of PIO 0.


def receiver_program(width, active):
    """Pushes a word per event: its address, above a count that falls every microsecond."""
    idle = 1 - active

    @rp2.asm_pio(set_init=rp2.PIO.OUT_HIGH if idle else rp2.PIO.OUT_LOW, fifo_join=rp2.PIO.JOIN_RX)
    def program():
        def count_while(level, name):
            label(name)
            jmp(pin, name + "_high")
            if level:
                jmp(name + "_over")
                label(name + "_high")
                jmp(x_dec, name)[6]
                label(name + "_over")
            else:
                jmp(x_dec, name)[6]
                label(name + "_high")
                nop()

        mov(x, invert(null))
        wrap_target()
        count_while(idle, "rest")
        in_(pins, width)
        in_(x, 32 - width)
        push(noblock)
        set(pins, active)
        jmp(x_dec, "asked")[1]
        count_while(active, "asked")
        set(pins, idle)
        jmp(x_dec, "rest")[4]

    return program


def sender_program(width, active):
    """Pulls two words per event: microseconds to wait, and an address. An event takes 4 more."""
    idle = 1 - active

    @rp2.asm_pio(
        out_init=(rp2.PIO.OUT_LOW,) * width,
        set_init=rp2.PIO.OUT_HIGH if idle else rp2.PIO.OUT_LOW,
        out_shiftdir=rp2.PIO.SHIFT_RIGHT,
    )
    def program():
        pull()
        mov(x, osr)
        label("early")
        jmp(x_dec, "early")[7]
        pull()
        out(pins, width)[2]
        set(pins, active)[7]
        wait(active, pin, 0)
        set(pins, idle)[7]
        wait(idle, pin, 0)

    return program


class Refusal(Exception):
    pass


class Port:
    """One event port, on a state machine and a DMA channel."""

    def __init__(self, number, first, width, request, acknowledge, active):
        self.number, self.first, self.active = number, first, active
        self.request, self.acknowledge = request, acknowledge
        self.lines = list(range(first, first + width)) + [request, acknowledge]
        self.driven = [acknowledge] if number == RECEIVER else self.lines[:-1]
        self.program = (receiver_program if number == RECEIVER else sender_program)(width, active)
        self.dma = rp2.DMA()
        self.rewind()
        self.machine.active(1)  # A chip whose events nobody acknowledges would stall.

    def rewind(self):
        """Leaves it stopped at its first instruction, with its lines at rest."""
        self.dma.active(0)
        first, request, acknowledge = Pin(self.first), Pin(self.request), Pin(self.acknowledge)
        if self.number == RECEIVER:
            wiring = {"in_base": first, "jmp_pin": request, "set_base": acknowledge}
        else:
            wiring = {"out_base": first, "set_base": request, "in_base": acknowledge}
        self.machine = rp2.StateMachine(self.number, self.program, freq=PIO_HERTZ, **wiring)

    def close(self):
        self.machine.active(0)
        self.dma.active(0)
        self.dma.close()
        rp2.PIO(0).remove_program(self.program)


class Controller:
    def __init__(self):
        memory = self._ring_memory = bytearray(8 * RING)
        skip = -uctypes.addressof(memory) % (4 * RING)  # A ring is aligned to its size.
        self.ring = memoryview(memory)[skip : skip + 4 * RING]
        self.to_send = bytearray(8 * MOST_SENT)
        self.ports = {}
        self.driven = set()
        self.closed_by = "reset"
        self.silence = 0
        self.heard = time.ticks_ms()
        self.ticks = time.ticks_us()
        self.elapsed = 0
        self.last = (None, b"")
        self.let_go()

    def let_go(self, lines=LINES):
        """As after a reset: inputs, which are weakly pulled down."""
        for line in lines:
            self.stop_port_on(line)
            Pin(line, Pin.IN, Pin.PULL_DOWN)
            self.driven.discard(line)

    def stop_port_on(self, line):
        for port in list(self.ports.values()):
            if line in port.lines:
                del self.ports[port.number]
                port.close()
                for each in port.driven:
                    Pin(each, Pin.OUT, value=0)

    def keep_time(self):
        now = time.ticks_us()
        self.elapsed += time.ticks_diff(now, self.ticks)
        self.ticks = now
        if self.driven and time.ticks_diff(time.ticks_ms(), self.heard) > self.silence:
            self.let_go()
            self.closed_by = "silent"

    def answer(self, message):
        """The reply, or None."""
        header, _, rest = message.partition(b" ")
        if header == b"*IDN?":
            serial = binascii.hexlify(machine.unique_id()).decode()
            return f"synbench,Pico controller,{serial},{VERSION}".encode()
        if header == b":SYST:ERR?":
            return b'0,"No error"'
        if header == b"OFF":
            self.let_go([line_of(rest)])
        elif header == b"ON?":
            line = line_of(rest)
            in_use = any(line in port.lines for port in self.ports.values())
            return b"1" if line in self.driven and (in_use or Pin(line)()) else b"0"
        elif header == b"REPL":
            raise SystemExit
        elif header in (b"DO?", b"TAKE?"):
            reply = self.checked(rest.strip(b'"'))
            if header == b"DO?":
                return reply
            size = str(len(reply))
            return f"#{len(size)}{size}".encode() + reply
        return None

    def checked(self, text):
        body = text[:-9]
        if text != with_check(body):
            return b"garbled"
        self.heard = time.ticks_ms()
        number, verb, *arguments = body.decode().split(" ")
        # A message that comes again has lost its reply, and must not act twice.
        if verb == "open" or body != self.last[0]:
            self.last = (None, b"")
            try:
                if self.closed_by and verb != "open":
                    raise Refusal(self.closed_by)
                result = b"ok " + getattr(self, "do_" + verb)(*arguments)
            except Refusal as refusal:
                result = f"no {refusal}".encode()
            except (AttributeError, KeyError, TypeError, ValueError):
                result = b"no invalid"
            self.last = (body, with_check(number.encode() + b" " + result))
        return self.last[1]

    def do_open(self, milliseconds):
        self.silence, self.closed_by = int(milliseconds), ""
        return b""

    def do_ping(self):
        return b""

    def do_line(self, line, level):
        line = line_of(line)
        self.stop_port_on(line)
        self.driven.add(line)
        Pin(line, Pin.OUT, value=int(level))
        return b""

    def output(self, line):
        if line_of(line) not in self.driven:
            raise Refusal("undriven")
        return Pin(int(line))

    def do_shift(self, clock, data_in, data_out, select, mode, pause, bits, frames):
        clock, put = self.output(clock), self.output(data_in)
        get = None if data_out == "-" else Pin(line_of(data_out))
        select = None if select == "-" else self.output(select)
        rest, is_late, pause, bits = int(mode) >> 1, int(mode) & 1, int(pause), int(bits)
        setting, sampling = (1 - rest, rest) if is_late else (rest, 1 - rest)
        replies = []
        for frame in frames.split(","):
            sent = binascii.unhexlify(frame)
            came = bytearray(len(sent))
            if select:
                select(0)
            for place in range(8 * len(sent) - bits, 8 * len(sent)):
                mask = 0x80 >> (place & 7)
                clock(setting)
                put(sent[place >> 3] & mask)
                time.sleep_us(pause)
                if get and get():
                    came[place >> 3] |= mask
                clock(sampling)
                time.sleep_us(pause)
            clock(rest)
            if select:
                select(1)
            put(0)
            replies.append(binascii.hexlify(came))
        return b",".join(replies)

    def do_i2c(self, clock, data, hertz, device, exchanges):
        lines = [line_of(clock), line_of(data)]
        clock, data = [Pin(line, Pin.IN) for line in lines]  # With no pull-down against the bus's.
        bus, replies = machine.SoftI2C(scl=clock, sda=data, freq=int(hertz)), []
        try:
            for exchange in exchanges.split(","):
                sent, count = exchange.split(":")
                sent, count = binascii.unhexlify(sent), int(count)
                if (sent or not count) and bus.writeto(int(device), sent, not count) < len(sent):
                    raise Refusal("unacknowledged")
                came = bus.readfrom(int(device), count) if count else b""
                replies.append(binascii.hexlify(came))
        except OSError:
            raise Refusal("unacknowledged")
        return b",".join(replies)

    def do_port(self, direction, first, width, request, acknowledge, active):
        number, first, width = {"out": RECEIVER, "in": SENDER}[direction], int(first), int(width)
        address = [line_of(first + n) for n in range(width)]
        for line in [acknowledge] if number == RECEIVER else address + [request]:
            self.output(line)
        if number in self.ports:
            self.ports.pop(number).close()
        request, acknowledge = line_of(request), line_of(acknowledge)
        self.ports[number] = Port(number, first, width, request, acknowledge, int(active))
        return b""

    def do_load(self, index, events):
        data, start = binascii.a2b_base64(events), 8 * int(index)
        if not 0 <= start <= len(self.to_send) - len(data):
            raise ValueError
        self.to_send[start : start + len(data)] = data
        return b""

    def do_begin(self, records, sends):
        """Both state machines start in the same cycle, so they share their time."""
        machines = 0
        if not 0 <= int(sends) <= MOST_SENT:
            raise ValueError
        if int(records):
            port = self.ports[RECEIVER]
            port.rewind()
            control = port.dma.pack_ctrl(
                inc_read=False, ring_size=15, ring_sel=True, treq_sel=4 + RECEIVER
            )
            port.dma.config(
                read=port.machine, write=self.ring, count=ENDLESS, ctrl=control, trigger=True
            )
            machines |= 1 << RECEIVER
        if int(sends):
            port = self.ports[SENDER]
            port.rewind()
            control = port.dma.pack_ctrl(inc_write=False, treq_sel=SENDER)
            words = 2 * int(sends)
            port.dma.config(
                read=self.to_send, write=port.machine, count=words, ctrl=control, trigger=True
            )
            machines |= 1 << SENDER
        self.ticks, self.elapsed = time.ticks_us(), 0
        machine.mem32[PIO0_CTRL_SET] = machines << 8 | machines
        return b""

    def do_take(self, first):
        """Starts later than it is asked to if those events have been overwritten."""
        dma, first = self.ports[RECEIVER].dma, int(first)
        while True:
            self.keep_time()
            written = ENDLESS - dma.count
            if written - first >= RING:
                first = written - RING // 2
            start = first % RING
            stop = min(start + min(written - first, MOST_TAKEN), RING)
            events = bytes(self.ring[4 * start : 4 * stop])
            if ENDLESS - dma.count - first < RING:
                return f"{first} {written} {self.elapsed} ".encode() + events

    def do_end(self):
        """Gives how many events the chip has not taken."""
        unsent = 0
        if RECEIVER in self.ports:
            self.ports[RECEIVER].dma.active(0)
        if SENDER in self.ports:
            port = self.ports[SENDER]
            words = port.machine.tx_fifo() + (port.dma.count if port.dma.active() else 0)
            is_stuck = port.active in (Pin(port.request)(), Pin(port.acknowledge)())
            unsent = (words + 1) // 2 + is_stuck
            port.rewind()
        return str(unsent).encode()


def line_of(text):
    if int(text) not in LINES:
        raise ValueError
    return int(text)


def with_check(body):
    return body + f" {binascii.crc32(body):08x}".encode()


def serve():
    controller, message, waiting = Controller(), bytearray(), select.poll()
    waiting.register(sys.stdin, select.POLLIN)
    micropython.kbd_intr(-1)  # Ctrl-C clears the link, as on other serial instruments.
    try:
        while True:
            if not waiting.poll(20):
                controller.keep_time()
                continue
            byte = sys.stdin.buffer.read(1)
            if not byte:
                return
            if byte not in b"\r\n\x03" and len(message) < LONGEST_MESSAGE:
                message += byte
                continue
            controller.keep_time()
            try:
                reply = None if byte == b"\x03" else controller.answer(bytes(message))
            except ValueError:
                reply = None
            message = bytearray()
            if reply is not None:
                sys.stdout.buffer.write(reply + b"\r")
    finally:
        controller.let_go()
        micropython.kbd_intr(3)


if __name__ == "__main__":
    serve()
