"""Runs RV32IMC and Cortex-M programs in Unicorn, as an independent core for the tests to compare with.

core.py run FILE…            runs these ELF files
core.py random FOLDER COUNT  writes programs of random instructions, and runs those

Either prints a JSON list, with each program's file, printed text and exit code.
"""

import json
import random
import struct
import sys
from pathlib import Path

import unicorn
from unicorn import arm_const as arm
from unicorn import riscv_const as riscv

BASE, SIZE = 0x8000_0000, 0x2_0000
UART, TIMER, ENGINE = 0x1000_0000, 0x0200_4000, 0x1001_0000
WFI = 0x1050_0073
TIMER_CAUSE, EXTERNAL_CAUSE = 0x8000_0007, 0x8000_000B


def register(number):
    return riscv.UC_RISCV_REG_X0 + number


def load(core, path):
    """Returns the entry point."""
    image = Path(path).read_bytes()
    entry, table = struct.unpack_from("<II", image, 24)
    for index in range(struct.unpack_from("<H", image, 44)[0]):
        kind, start, _, address, size = struct.unpack_from("<5I", image, table + 32 * index)
        if kind == 1:
            core.mem_write(address, image[start : start + size])
    return entry


def run_arm(path):
    """For a program with no interrupts, which writes and exits by semihosting."""
    core, result = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_MCLASS), {"printed": ""}

    def call(core, _cause, _data):
        block = core.reg_read(arm.UC_ARM_REG_R1)
        _, second, third = struct.unpack("<3I", core.mem_read(block, 12))
        if core.reg_read(arm.UC_ARM_REG_R0) == 5:
            result["printed"] += core.mem_read(second, third).decode()
            core.reg_write(arm.UC_ARM_REG_PC, core.reg_read(arm.UC_ARM_REG_PC) + 3)
        else:
            result["exit_code"] = second
            core.emu_stop()

    core.mem_map(BASE, SIZE)
    core.hook_add(unicorn.UC_HOOK_INTR, call)
    entry = load(core, path)
    core.reg_write(arm.UC_ARM_REG_SP, int.from_bytes(core.mem_read(BASE, 4), "little"))
    core.emu_start(entry, 0)
    return result


def run(path):
    return run_arm(path) if Path(path).read_bytes()[18] == 40 else Board(path).run()


class Board:
    """Unicorn has no interrupts, so one is delivered whenever the program waits for it."""

    def __init__(self, path):
        self.printed, self.exit_code = bytearray(), None
        self.engine, self.is_engine_done = [0] * 6, False
        self.core = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        self.core.mem_map(BASE, SIZE)
        self.core.mem_map(TIMER, 0x1000)
        self.core.mmio_map(UART, 0x1000, None, None, self.send, None)
        self.core.mmio_map(ENGINE, 0x1000, None, None, self.command, None)
        self.core.hook_add(unicorn.UC_HOOK_INTR, self.call)
        self.entry = load(self.core, path)

    def send(self, _core, _offset, _size, value, _data):
        self.printed.append(value)

    def command(self, core, offset, _size, value, _data):
        self.engine[offset // 4] = value & 0xFFFF_FFFF
        left, right, count, result = self.engine[:4]
        if offset == 16:
            left, right = (
                struct.unpack(f"<{count}i", core.mem_read(at, 4 * count)) for at in (left, right)
            )
            total = sum(a * b for a, b in zip(left, right, strict=True))
            core.mem_write(result, struct.pack("<I", total & 0xFFFF_FFFF))
        self.is_engine_done = offset == 16

    def call(self, core, cause, _data):
        code, start, length, number = (core.reg_read(register(n)) for n in (10, 11, 12, 17))
        if cause in (8, 11) and number == 64:
            self.printed += core.mem_read(start, length)
            core.reg_write(register(10), length)
        elif cause in (8, 11) and number == 93:
            self.exit_code = code
            core.emu_stop()
        else:
            raise RuntimeError(f"exception {cause} at {core.reg_read(riscv.UC_RISCV_REG_PC):#x}")

    def run(self):
        core, pc = self.core, self.entry
        while True:
            core.emu_start(pc, 0)
            if self.exit_code is not None:
                return {"printed": self.printed.decode(), "exit_code": self.exit_code}
            pc = core.reg_read(riscv.UC_RISCV_REG_PC)
            if core.mem_read(pc - 4, 4) != struct.pack("<I", WFI):
                raise RuntimeError(f"it stopped at {pc:#x}")
            cause = EXTERNAL_CAUSE if self.is_engine_done else TIMER_CAUSE
            core.reg_write(riscv.UC_RISCV_REG_MEPC, pc)
            core.reg_write(riscv.UC_RISCV_REG_MCAUSE, cause)
            core.reg_write(riscv.UC_RISCV_REG_MSTATUS, 0x1880)
            pc = core.reg_read(riscv.UC_RISCV_REG_MTVEC)


# Loads and stores go through sp and s0, which no random instruction writes.
SP, S0 = 2, 8
SCRATCH, SCRATCH_BYTES = BASE + 0x1_0000, 4352
SAVED_BYTES = 128


def word(value):
    return struct.pack("<I", value & 0xFFFF_FFFF)


def half(value):
    return struct.pack("<H", value)


def immediate(opcode, minor, rd, rs1, value):
    return word(value << 20 | rs1 << 15 | minor << 12 | rd << 7 | opcode)


def store(minor, rs1, rs2, offset):
    return word(offset >> 5 << 25 | rs2 << 20 | rs1 << 15 | minor << 12 | (offset & 31) << 7 | 0x23)


def constant(rd, value):
    return word((value + 0x800) & 0xFFFF_F000 | rd << 7 | 0x37) + immediate(0x13, 0, rd, rd, value)


def scatter(value, places):
    """Puts bit `places[n]` of a value at bit 12 - n."""
    return sum((value >> bit & 1) << (12 - n) for n, bit in enumerate(places) if bit is not None)


def awkward(draw):
    ends = [0, 1, -1, 2, 31, 32, 0x7FFF_FFFF, -0x8000_0000]
    return draw.choice(ends) if draw.random() < 0.4 else draw.getrandbits(32) >> draw.randrange(32)


def plain(draw):
    """One instruction that goes on to the next, with every free field random."""
    bits, pick = draw.getrandbits, draw.choice
    rd = pick([n for n in range(32) if n not in (SP, S0)])
    rs1, rs2, short, small = bits(5), bits(5), draw.randrange(1, 8), bits(1) << 12 | bits(5) << 2
    major, minor = pick([(0, bits(3)), (1, bits(3)), (1, bits(3)), (0x20, pick([0, 5]))])
    shift = pick([(1, 0), (5, 0), (5, 0x400)])
    choices = [
        word(major << 25 | rs2 << 20 | rs1 << 15 | minor << 12 | rd << 7 | 0x33),
        immediate(0x13, pick([0, 2, 3, 4, 6, 7]), rd, rs1, bits(12)),
        immediate(0x13, shift[0], rd, rs1, shift[1] | bits(5)),
        word(bits(20) << 12 | rd << 7 | pick([0x17, 0x37])),
        immediate(0x03, pick([0, 1, 2, 4, 5]), rd, S0, bits(12)),
        store(draw.randrange(3), S0, rs2, bits(12)),
        constant(rd, awkward(draw)),
        immediate(0x73, pick([1, 2, 3, 5, 6, 7]), rd, rs1, 0x340),
        half(draw.randrange(1, 256) << 5 | short << 2),
        half(pick([0x4000, 0xC000]) | bits(3) << 10 | bits(2) << 5 | short << 2),
        half(pick([0x0001, 0x4001]) | small | rd << 7),
        half(0x6001 | small | 4 << draw.randrange(5) | (rd or 1) << 7),
        half(0x8001 | bits(1) << 10 | short << 7 | draw.randrange(1, 32) << 2),
        half(0x8801 | small | short << 7),
        half(0x8C01 | short << 7 | bits(5) << 2),
        half(0x0002 | (rd or 1) << 7 | draw.randrange(1, 32) << 2),
        half(0x4002 | small | (rd or 1) << 7),
        half(0xC002 | bits(11) << 2),
        half(0x8002 | bits(1) << 12 | (rd or 1) << 7 | (rs2 or 1) << 2),
    ]
    return draw.choices(choices, [8, 3, 2, 1, 2, 2, 3] + [1] * 12)[0]


def jump_over(draw, body):
    """Some instructions, behind a branch or a jump that may skip them."""
    bits, far, near = draw.getrandbits, len(body) + 4, len(body) + 2
    rs1, link = bits(5), draw.choice([0, 1, 5, 31])
    rs2, minor = draw.choice([rs1, bits(5), bits(5)]), draw.choice([0, 1, 4, 5, 6, 7])
    step = draw.randrange(-31, 32) * 16 or 16
    stack = [half(0x6101 | scatter(by, [9] + [None] * 5 + [4, 6, 8, 7, 5])) for by in (step, -step)]
    target = word(5 << 7 | 0x17) + immediate(0x13, 0, 5, 5, len(body) + 10)
    choices = [
        word(far >> 5 << 25 | rs2 << 20 | rs1 << 15 | minor << 12 | (far & 30) << 7 | 0x63),
        word(far << 20 | link << 7 | 0x6F),
        word(5 << 7 | 0x17) + immediate(0x67, 0, link, 5, far + 4 + bits(1)),
        half(0x2001 | bits(1) << 15 | scatter(near, [11, 4, 9, 8, 10, 6, 7, 3, 2, 1, 5])),
        half(0xC001 | bits(1) << 13 | bits(3) << 7 | scatter(near, [8, 4, 3] + [None] * 3 + [7, 6, 2, 1, 5])),
        target + half(0x8002 | bits(1) << 12 | 5 << 7),
        stack[0] + immediate(0x13, 0, 6, SP, 0) + stack[1],
    ]
    return draw.choices(choices, [6, 1, 1, 1, 2, 1, 1])[0] + body


def report():
    """Saves the registers, and prints them as letters."""
    start, text = SCRATCH - SAVED_BYTES, SCRATCH + SCRATCH_BYTES
    code = constant(SP, start) + b"".join(store(2, SP, n, 4 * n) for n in range(32))
    code += constant(5, start) + constant(6, SCRATCH) + constant(11, text) + constant(12, 0)
    # The scratch memory is folded into a sum of products, in place of the saved sp.
    code += constant(7, SCRATCH) + constant(28, text) + constant(29, 0) + constant(30, 31)
    code += immediate(0x03, 2, 31, 7, 0) + word(0x03EE_8EB3) + word(0x01FE_8EB3)
    code += immediate(0x13, 0, 7, 7, 4) + word(0xFFC3_98E3) + store(2, SP, 29, 8)
    code += immediate(0x03, 4, 7, 5, 0)
    for place, digit in enumerate([immediate(0x13, 5, 28, 7, 4), immediate(0x13, 7, 28, 7, 15)]):
        code += digit + immediate(0x13, 0, 28, 28, 97) + store(0, 11, 28, place)
    code += immediate(0x13, 0, 5, 5, 1) + immediate(0x13, 0, 11, 11, 2) + word(0xFC62_9EE3)
    code += constant(11, text) + constant(12, 2 * SAVED_BYTES) + constant(17, 64) + word(0x73)
    return code + constant(17, 93) + word(0x73)


def write_random(path, draw):
    code = b"".join(constant(n, awkward(draw)) for n in range(1, 32))
    code += constant(SP, SCRATCH + 1024) + constant(S0, SCRATCH + 2048)
    for _ in range(400):
        body = b"".join(plain(draw) for _ in range(draw.randrange(1, 8)))
        code += jump_over(draw, body) if draw.random() < 0.3 else body
        # Every result leaves a trace, even if its register is overwritten later.
        code += store(2, S0, draw.getrandbits(5), 4 * draw.randrange(512))
    image = (code + report()).ljust(SCRATCH - BASE, b"\0") + draw.randbytes(SCRATCH_BYTES)
    header = b"\x7fELF\x01\x01\x01" + bytes(9)
    header += struct.pack("<HH5I6H", 2, 243, 1, BASE, 52, 0, 0, 52, 32, 1, 40, 0, 0)
    path.write_bytes(header + struct.pack("<8I", 1, 84, BASE, BASE, len(image), SIZE, 7, 4) + image)
    return path


def main(command, *arguments):
    paths = arguments
    if command == "random":
        folder, count = Path(arguments[0]), int(arguments[1])
        paths = [write_random(folder / f"{n}.elf", random.Random(n)) for n in range(count)]
    print(json.dumps([{"file": str(path)} | run(path) for path in paths]))


if __name__ == "__main__":
    main(*sys.argv[1:])
