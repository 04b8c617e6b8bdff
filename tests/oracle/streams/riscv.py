"""Random RISC-V programs for the extensions. s0 holds addresses, and nothing random writes it."""

from values import awkward, awkward_float

ON_REGISTERS = [
    "sh1add",
    "sh2add",
    "sh3add",
    "andn",
    "orn",
    "xnor",
    "min",
    "max",
    "minu",
    "maxu",
    "rol",
    "ror",
    "clmul",
    "clmulh",
    "clmulr",
    "bclr",
    "bext",
    "binv",
    "bset",
    "pack",
    "packh",
    "xperm4",
    "xperm8",
    "add",
    "mulh",
]
ON_CONSTANTS = ["rori", "bclri", "bexti", "binvi", "bseti"]
UNARY = ["clz", "ctz", "cpop", "sext.b", "sext.h", "zext.h", "orc.b", "rev8", "brev8", "zip", "unzip"]
ATOMICS = ["swap", "add", "xor", "and", "or", "min", "max", "minu", "maxu"]

# `digest` prints a hash of the registers, the flags and the scratch memory. It changes t3 to t6.
FRAME = """
    .globl _start
_start:
    li t0, 0x2000; csrs mstatus, t0
    la sp, scratch; li a0, 0; li a1, 0; li a2, 0
    .irp n, 8,9,10,11,12,13,14,15
    fmv.w.x f\\n, x0
    .endr
    {body}
    li a0, 0x18; li a1, 0x20026
    j host
digest:
    la t3, saved
    .irp n, 8,9,10,11,12,13,14,15
    sw x\\n, 4 * (\\n - 8)(t3)
    {store} f\\n, 32 + 8 * (\\n - 8)(t3)
    .endr
    frcsr t4; la a1, text; mv t3, sp; li t6, 0x9e3779b1
1:  lw t5, (t3); xor t4, t4, t5; mul t4, t4, t6; srli t5, t4, 15; xor t4, t4, t5
    addi t3, t3, 4; bne t3, a1, 1b
    .irp n, 0,1,2,3,4,5
    srli t5, t4, 28; addi t5, t5, 97; sb t5, \\n(a1); slli t4, t4, 4
    .endr
    li a0, 4
    .balign 16
    .option norvc
host:
    slli x0, x0, 0x1f; ebreak; srai x0, x0, 7
    li a0, 0
    ret
    .bss
    .balign 8
scratch: .space 256
saved: .space 96
text: .space 8
"""


def register(draw):
    return f"x{draw.choice([0, *range(9, 16), *range(9, 16)])}"


def integer(draw):
    pick, (d, a, b) = draw.choice, [register(draw) for _ in range(3)]
    return pick([
        f"{pick(ON_REGISTERS)} {d}, {a}, {b}",
        f"{pick(ON_REGISTERS)} {d}, {a}, {b}",
        f"{pick(ON_CONSTANTS)} {d}, {a}, {draw.randrange(32)}",
        f"{pick(UNARY)} {d}, {a}",
        f".insn r 0x33, {pick([5, 7])}, 7, {d}, {a}, {b}",
        f"addi s0, sp, {4 * draw.randrange(8)}; amo{pick(ATOMICS)}.w {d}, {a}, (s0)",
        f"mv s0, sp; lr.w {d}, (s0); sc.w {a}, {b}, (s0); sc.w a5, a4, (s0)",
    ])  # fmt: skip


def floating(draw, has_double):
    """Operands, a mode with no flag set, and one instruction."""
    pick, number = draw.choice, draw.randrange
    t, other, move, width = pick([("s", "d", "w", 32)] + [("d", "s", "d", 64)] * has_double)
    (d, a, b, c), x = [f"f{number(8, 16)}" for _ in range(4)], register(draw)
    lines = [f"li s0, {number(5) << 5}; fscsr s0"]
    # Some operands are left as they are, and so are in no box.
    for name in draw.sample([a, b, c], pick([2, 3, 3, 3])):
        value = awkward_float(draw, width)
        lines.append(f"li s0, {value & 0xFFFF_FFFF}; sw s0, (sp); li s0, {value >> 32}; sw s0, 4(sp)")
        lines.append(f"fl{move} {name}, (sp)")
    mode, whole = pick(["dyn", "dyn", "rne", "rtz", "rdn", "rup", "rmm"]), pick(["w", "wu"])
    choices = [f"f{it}.{t} {d}, {a}, {b}, {mode}" for it in ["add", "sub", "mul", "div"]] + [
        f"f{pick(['madd', 'msub'])}.{t} {d}, {a}, {b}, {c}, {mode}",
        f"f{pick(['nmadd', 'nmsub'])}.{t} {d}, {a}, {b}, {c}, {mode}",
        f"fsqrt.{t} {d}, {a}, {mode}",
        f"f{pick(['min', 'max', 'sgnj', 'sgnjn', 'sgnjx'])}.{t} {d}, {a}, {b}",
        f"f{pick(['eq', 'lt', 'le'])}.{t} {x}, {a}, {b}",
        pick([f"fclass.{t} {x}, {a}", f"fmv.x.w {x}, {a}", f"fmv.w.x {d}, {x}"]),
        f"fcvt.{whole}.{t} {x}, {a}, {mode}",
        f"fcvt.{t}.{whole} {d}, {x}" + f", {mode}" * (t == "s"),
        f"addi s0, sp, 8; f{pick('ls')}{move} {d}, {8 * number(30)}({pick(['s0', 'sp'])})",
        f"csrr{pick('wsc')} {x}, {pick(['fflags', 'frm', 'fcsr'])}, a2",
    ] + [f"fcvt.{other}.{t} {d}, {a}" + f", {mode}" * (t == "d")] * has_double  # fmt: skip
    return "; ".join([*lines, pick(choices)])


def program(draw, architecture, groups):
    has_double = "fd" in architecture

    def group():
        lines = [f"li {register(draw)}, {awkward(draw)}" for _ in range(4)]
        return "\n".join([*lines, floating(draw, has_double), integer(draw), integer(draw), "call digest"])

    body = "\n".join(group() for _ in range(groups))
    return FRAME.format(store="fsd" if has_double else "fsw", body=body)
