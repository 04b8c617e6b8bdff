"""Random Thumb programs. r7 holds addresses, and nothing random writes it, sp or lr."""

from values import awkward, awkward_float

CONDITIONS = ["eq", "ne", "cs", "cc", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le"]
SHIFTS = ["lsl", "lsr", "asr", "ror"]
LOADS = {"ldr": 4, "ldrh": 2, "ldrb": 1, "str": 4, "strh": 2, "strb": 1}
PARALLEL = [a + b for a in ["s", "q", "sh", "u", "uq", "uh"] for b in ["add8", "add16", "asx", "sax", "sub8", "sub16"]]

# `digest` prints a hash of the registers, the flags and the scratch memory, and changes none.
FRAME = """
    .syntax unified
    .thumb
    .word 0x20003000, _start
    .fill 14, 4, 0
    .thumb_func
digest:
    push {{r0-r7, lr}}
    mrs r0, apsr
    mov r1, r8; mov r2, r9; mov r3, r10; mov r4, r11; mov r5, r12; mov r6, sp
    push {{r0-r5}}
    {save}
    mov r0, sp; mov r1, r6; adds r1, #32; movs r2, #0
    bl fold
    ldr r0, =scratch; ldr r1, =text
    bl fold
    movs r4, #6
1:  subs r4, #1; lsrs r0, r2, #28; adds r0, #97; strb r0, [r1, r4]; lsls r2, #4
    cmp r4, #0; bne 1b
    movs r0, #4; bkpt 0xab
    subs r6, #24; mov sp, r6
    pop {{r0-r5}}
    msr apsr_nzcvq, r0
    pop {{r0-r7, pc}}
fold:
    ldm r0!, {{r3}}; eors r2, r3; ldr r3, =0x9e3779b1; muls r2, r3; lsrs r3, r2, #15; eors r2, r3
    cmp r0, r1; bne fold
    bx lr
    .ltorg
    .globl _start
    .thumb_func
_start:
    {start}
    {body}
    ldr r1, =0x20026; movs r0, #0x18; bkpt 0xab
    .bss
scratch: .space 256
text: .space 8
"""


class Stream:
    def __init__(self, draw, architecture):
        self.draw, self.pick = draw, draw.choice
        self.is_wide, self.has_dsp = "v6" not in architecture, "7e" in architecture
        self.has_fpu, self.has_double = "+fp" in architecture, ".dp" in architecture

    def low(self):
        return f"r{self.draw.randrange(7)}"

    def any(self):
        return f"r{self.pick([0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12])}"

    def several(self, count):
        return ", ".join(self.any() for _ in range(count))

    def distinct(self, count):
        return ", ".join(f"r{n}" for n in self.draw.sample([0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12], count))

    def listed(self, among):
        chosen = self.draw.sample(among, self.draw.randrange(2, len(among)))
        return "{" + ", ".join(f"r{n}" for n in sorted(chosen)) + "}"

    def narrow(self):
        number, pick = self.draw.randrange, self.pick
        a, b, c, middle = self.low(), self.low(), self.low(), "ldr r7, =scratch + 64"
        name, size = pick(list(LOADS.items()))
        indexed, size_of_indexed = pick([*LOADS.items(), ("ldrsb", 1), ("ldrsh", 2)])
        return pick([
            f"{pick(SHIFTS[:3])}s {a}, {b}, #{number(1, 32)}",
            f"{pick(SHIFTS[1:3])}s {a}, {b}, #32",
            f"{pick(['adds', 'subs'])} {a}, {b}, {pick([c, f'#{number(8)}'])}",
            f"{pick(['movs', 'cmp', 'adds', 'subs'])} {a}, #{number(256)}",
            f"{pick(['ands', 'eors', 'adcs', 'sbcs', 'tst', 'cmp', 'cmn', 'orrs', 'muls', 'bics', 'mvns', 'movs', 'negs'])} {a}, {b}",
            f"{pick(SHIFTS)}s {a}, {b}",
            f"{pick(['add', 'mov', 'cmp'])} {self.several(2)}",
            f"{pick(['add', 'mov'])} {self.any()}, {pick(['sp', 'pc'])}",
            f"{pick(['sxth', 'sxtb', 'uxth', 'uxtb', 'rev', 'rev16', 'revsh'])} {a}, {b}",
            f"{middle}; {name} {a}, [r7, #{size * number(32)}]",
            f"{middle}; movs {b}, #{size_of_indexed * number(32)}; {indexed} {a}, [r7, {b}]",
            f"{middle}; {pick(['ldm', 'stm'])} r7!, {self.listed(range(7))}",
            f"{middle}; mov {a}, r7; ldm {a}, {{{a}, r7}}",
            f"push {{r1, r3, r4, r6}}; ldr {a}, [sp, #{4 * number(4)}]; str {b}, [sp, #4]; pop {{r0, r2, r5, r6}}",
            f"sub sp, #{8 * number(9)}; mov {a}, sp; add {b}, sp, #{4 * number(256)}; ldr r7, =0x20003000; mov sp, r7",
            f"adr {a}, 1f; b 1f; .align 2; 1:",
            f"b{pick(CONDITIONS)} 1f; adds {a}, #1; 1:",
            f"ldr r7, =1f + 1; {pick(['bx r7', 'blx r7', 'mov pc, r7', 'push {r7}; pop {pc}'])}; adds {a}, #1; 1:",
        ])  # fmt: skip

    def second(self):
        number, byte = self.draw.randrange, self.draw.randrange(1, 256)
        constant = self.pick([byte * self.pick([1, 0x10001, 0x1000100, 0x1010101]), byte << number(25)])
        shift = self.pick(["", ", rrx", ", lsr #32", ", asr #32"] + [f", {it} #{number(1, 32)}" for it in SHIFTS])
        return self.pick([f"#{constant}", self.any() + shift, self.any() + shift])

    def wide(self, c=""):
        """One instruction, under the condition `c`."""
        number, pick, s = self.draw.randrange, self.pick, self.pick(["", "s"])
        lowest = number(32)
        field = f"#{lowest}, #{number(1, 33 - lowest)}"
        shift = pick(["", f", lsl #{number(32)}", f", asr #{number(1, 32)}"])
        return pick([
            f"{pick(['and', 'bic', 'orr', 'orn', 'eor', 'add', 'adc', 'sbc', 'sub', 'rsb'])}{s}{c} {self.several(2)}, {self.second()}",
            f"{pick(['and', 'bic', 'orr', 'orn', 'eor', 'add', 'adc', 'sbc', 'sub', 'rsb'])}{s}{c} {self.several(2)}, {self.second()}",
            f"{pick(['mov' + s, 'mvn' + s, 'tst', 'teq', 'cmp', 'cmn'])}{c} {self.any()}, {self.second()}",
            f"{pick(['and', 'eor', 'adc', 'sbc', 'orr', 'bic', 'add', 'sub', 'mul'] + SHIFTS)}{c} {self.low()}, {self.low()}",
            f"{pick(SHIFTS)}{s}{c} {self.several(3)}",
            f"{pick(['addw', 'subw'])}{c} {self.any()}, {pick([self.any(), 'sp', 'pc'])}, #{number(4096)}",
            f"{pick(['movw', 'movt'])}{c} {self.any()}, #{number(65536)}",
            f"{pick(['bfi', 'sbfx', 'ubfx'])}{c} {self.several(2)}, {field}",
            f"bfc{c} {self.any()}, {field}",
            pick([f"ssat{c} {self.any()}, #{number(1, 33)}", f"usat{c} {self.any()}, #{number(32)}"]) + f", {self.any()}{shift}",
            f"{pick(['sxth', 'sxtb', 'uxth', 'uxtb'])}{c} {self.several(2)}, ror #{8 * number(4)}",
            f"{pick(['rev', 'rev16', 'revsh', 'rbit', 'clz'])}{c} {self.several(2)}",
            f"{pick(['mul', 'sdiv', 'udiv'])}{c} {self.several(3)}",
            f"{pick(['mla', 'mls'])}{c} {self.several(4)}",
            f"{pick(['smull', 'umull', 'smlal', 'umlal'])}{c} {self.distinct(2)}, {self.several(2)}",
        ])  # fmt: skip

    def wide_sequence(self):
        number, pick = self.draw.randrange, self.pick
        a, index, middle = self.any(), self.low(), "ldr r7, =scratch + 128"
        name, sign, size = pick([*LOADS, "ldrsb", "ldrsh"]), pick(["", "-"]), pick(["", "b", "h"])
        forms = ["[r7, #{}]", "[r7, #{}]!", "[r7], #{}"]
        first, pattern = number(14), "".join(pick("te") for _ in range(number(4)))
        block = [CONDITIONS[first ^ (it == "e")] for it in "t" + pattern]
        last = pick([self.wide(block[-1]), f"b{block[-1]} 1f", f"{name}{block[-1]} {a}, [r7, #4]!"])
        body = "; ".join([self.wide(it) for it in block[:-1]] + [last])
        conditional = f"{middle}; it{pattern} {block[0]}; {body}; adds r0, #1; 1:"
        return pick([
            conditional,
            conditional,
            conditional,
            f"{middle}; {name} {a}, {pick(forms).format(sign + str(number(120)))}",
            f"{middle}; {name}t {a}, [r7, #{number(120)}]; pld [r7]",
            f"{middle}; mov {index}, #{number(15)}; {name} {a}, [r7, {index}, lsl #{number(4)}]",
            f"{middle}; {pick(['ldrd', 'strd'])} {self.distinct(2)}, {pick(forms).format(sign + str(4 * number(30)))}",
            f"{middle}; {pick(['ldm', 'stm', 'ldmdb', 'stmdb'])} r7{pick(['', '!'])}, {self.listed([0, 2, 3, 5, 8, 9, 12])}",
            f"{middle}; ldrex{size} r1, [r7]; {pick(['nop', 'clrex'])}; strex{size} r2, r3, [r7]; strex r4, r5, [r7, #8]",
            f"b 2f; .align 2; 1: .word {awkward(self.draw)}, 9; 2: {pick([f'ldrsh {a}', f'ldr {a}', 'ldrd r2, r9'])}, 1b",
            f"{pick(['cbz', 'cbnz'])} {index}, 1f; adds r0, #1; 1:",
            f"b{pick(CONDITIONS + [''])}.w 1f; adds r0, #1; 1:",
            f"and r7, {a}, #1; {pick(['tbb [pc, r7]; .byte 1, 2', 'tbh [pc, r7, lsl #1]; .short 2, 3'])}; adds r0, #1",
            "ldr r7, =1f + 1; push {r7}; ldr pc, [sp], #4; adds r0, #1; 1:",
        ])  # fmt: skip

    def dsp(self):
        number, pick = self.draw.randrange, self.pick
        x, y, exchange, rounds = pick("bt"), pick("bt"), pick(["", "x"]), pick(["", "r"])
        three = [f"smul{x}{y}", f"smulw{y}", f"smuad{exchange}", f"smusd{exchange}", f"smmul{rounds}", "usad8"]
        four = [f"smla{x}{y}", f"smlaw{y}", f"smlad{exchange}", f"smlsd{exchange}", "usada8"]
        long = [f"smlal{x}{y}", f"smlald{exchange}", f"smlsld{exchange}", "umaal"]
        return pick([
            f"{pick(PARALLEL)} {self.several(3)}",
            f"{pick(PARALLEL)} {self.several(3)}",
            f"{pick(three + ['qadd', 'qsub', 'qdadd', 'qdsub', 'sel', 'sel'])} {self.several(3)}",
            f"{pick(four + [f'smmla{rounds}', f'smmls{rounds}'])} {self.several(4)}",
            f"{pick(long)} {self.distinct(2)}, {self.several(2)}",
            f"{pick(['sxtab', 'sxtah', 'uxtab', 'uxtah', 'sxtab16', 'uxtab16'])} {self.several(3)}, ror #{8 * number(4)}",
            f"{pick(['sxtb16', 'uxtb16'])} {self.several(2)}, ror #{8 * number(4)}",
            pick([f"pkhbt {self.several(3)}, lsl #{number(32)}", f"pkhtb {self.several(3)}, asr #{number(1, 33)}"]),
            pick([f"ssat16 {self.any()}, #{number(1, 17)}", f"usat16 {self.any()}, #{number(16)}"]) + f", {self.any()}",
        ])  # fmt: skip

    def floating(self):
        """Operands, a mode with no flag set, and one instruction."""
        draw, number, pick = self.draw, self.draw.randrange, self.pick
        width = pick([32, 64]) if self.has_double else 32
        t, names = f".f{width}", [f"s{number(32)}" if width == 32 else f"d{number(16)}" for _ in range(3)]
        (d, n, m), s, double = names, f"s{number(31)}", f"d{number(16)}"
        lines = [f"ldr r7, ={number(32) << 22 if draw.random() < 0.6 else 0}; vmsr fpscr, r7"]
        for name in names:
            value = awkward_float(draw, width)
            lines.append(f"ldr r6, ={value & 0xFFFF_FFFF}; ldr r7, ={value >> 32}")
            lines.append(f"vmov {name}, r6" + ", r7" * (width == 64))
        size, integer, half = pick([16, 32]), pick([".s32", ".u32"]), pick(["vcvtb", "vcvtt"])
        fixed, halves = f".{pick('su')}{size}", awkward_float(draw, 16) << 16 | awkward_float(draw, 16)
        arithmetic = [
            "vadd",
            "vsub",
            "vmul",
            "vnmul",
            "vdiv",
            "vmla",
            "vmls",
            "vnmla",
            "vnmls",
            "vfma",
            "vfms",
            "vfnma",
            "vfnms",
        ]
        several, middle = pick([f"{{s{number(8)}-s9}}", f"{{d{number(10, 15)}-d15}}"]), "ldr r7, =scratch + 128"
        choices = [f"{pick(arithmetic)}{t} {d}, {n}, {m}" for _ in range(10)] + [
            f"{pick(['vsqrt', 'vsqrt', 'vabs', 'vneg', 'vmov'])}{t} {d}, {m}",
            f"vmov{t} {d}, #{pick([1, -1]) * number(16, 32) / 2 ** number(8)}",
            f"{pick(['vcmp', 'vcmpe'])}{t} {d}, {pick([m, '#0'])}; vmrs APSR_nzcv, fpscr",
            f"{pick(['vcvt', 'vcvtr'])}{integer}{t} {s}, {m}",
            f"vmov {s}, {self.any()}; vcvt{t}{integer} {d}, {s}",
            f"vcvt{pick([fixed + t, t + fixed])} {d}, {d}, #{number(1, size + 1)}",
            f"{half}.f16{t} {s}, {m}",
            f"ldr r7, ={halves}; vmov {s}, r7; {half}{t}.f16 {d}, {s}",
            pick([f"vmov {self.distinct(2)}, {double}", f"vmov {self.any()}, {s}", "vmov s5, s6, r1, r9"]),
            f"{middle}; {pick(['vldr', 'vstr'])} {pick([s, double])}, [r7, #{4 * number(-30, 30)}]",
            f"{middle}; {pick(['vldm r7', 'vstm r7', 'vldm r7!', 'vstm r7!', 'vldmdb r7!', 'vstmdb r7!'])}, {several}",
        ]  # fmt: skip
        if self.has_double:
            choices += [
                f"vcvt.f64.f32 {double}, {m}" if width == 32 else f"vcvt.f32.f64 {s}, {m}",
                f"{pick(['vmaxnm', 'vminnm', 'vmaxnm', 'vminnm', 'vseleq', 'vselvs', 'vselge', 'vselgt'])}{t} {d}, {n}, {m}",
                pick([f"vmov.32 {double}[{number(2)}], r2", f"vmov.32 r2, {double}[{number(2)}]"]),
                f"vrint{pick('anpmrzx')}{t} {d}, {m}",
                f"vcvt{pick('anpm')}{integer}{t} {s}, {m}",
            ] * 2
        return "; ".join([*lines, pick(choices)])

    def group(self):
        kinds = [self.narrow] + [self.wide, self.wide_sequence] * self.is_wide + [self.dsp] * self.has_dsp
        lines = [f"ldr r7, ={awkward(self.draw)}; mov {self.any()}, r7" for _ in range(5)]
        lines.append(f"ldr r7, ={self.draw.getrandbits(4) << 28}; msr apsr_nzcvq, r7")
        lines += [self.floating()] * self.has_fpu + [self.pick(kinds)() for _ in range(3)]
        return "\n".join([*lines, "bl digest; b 1f; .ltorg; 1:"])


def program(draw, architecture, groups):
    stream = Stream(draw, architecture)
    return FRAME.format(
        save="vpush {s0-s31}; vmrs r0, fpscr; push {r0}" * stream.has_fpu,
        start="ldr r0, =0xe000ed88; ldr r1, =0xf00000; str r1, [r0]; isb" * stream.has_fpu,
        body="\n".join(stream.group() for _ in range(groups)),
    )
