//! The cells that Cortex-M and floating point add, and the instructions that a core lacks.

use serde_json::Value;

use super::image::*;
use super::{bench, run};
use crate::workbench::{Workbench, assert_close, named};

const THUMB_NOP: u16 = 0xbf00;

fn failure<'a>(result: &'a Value, object: &str) -> &'a Value {
    &named(&result["mission"]["objects"], object)["fit"]["failure"]
}

fn with_isa(bench: Workbench, isa: &str) -> Workbench {
    bench.edit("p.toml", "[cores.cpu]", &format!("[cores.cpu]\nisa = '{isa}'"))
}

/// Eight cycles: `movs r0, #5`, `cmp r0, #5`, two that do nothing, a `beq` over an undefined
/// instruction, and the exit.
fn compares() -> Image {
    Image::thumb(&[&[0x2005, 0x2805, THUMB_NOP, THUMB_NOP, 0xd000, 0xde00], &THUMB_EXIT])
}

#[test]
fn the_flags_are_live_from_a_comparison_to_its_branch() {
    let result = run(&bench(&compares()), "analyze --output exit-code");
    // The `movs` of the exit keeps two of the flags, and so reads their byte one cycle later.
    assert_close(failure(&result, "reg:nzcv"), 4.0 / 8.0);
    assert_close(failure(&result, "reg:r0"), 4.0 * 3.0 / 8.0);
    // Only Z turns the branch round, and a bit for one cycle is 1/64 FIT.
    let measured = run(&bench(&compares()), "inject --exhaustive --output exit-code");
    let flags = &named(&measured["objects"], "reg:nzcv")["measured"];
    assert_close(&flags["fit"], 3.0 / 64.0);
    assert_close(&flags["outcomes"]["crash"]["fit"], 3.0 / 64.0);
    let estimated = run(&bench(&compares()), "estimate --output exit-code");
    assert_close(&named(&estimated["registers"], "reg:nzcv")["fit"], 3.0 / 64.0);
}

#[test]
fn an_exceptions_frame_is_live_until_its_handler_returns() {
    let mut table = [0; 24];
    // The stack pointer, the reset and the supervisor call.
    (table[0], table[2], table[22]) = (DATA as u16 + 256, CODE as u16 + 57, CODE as u16 + 49);
    let handler = [THUMB_NOP, THUMB_NOP, THUMB_NOP, 0x4770];
    let image = Image::thumb(&[&table, &handler, &[0xdf00, THUMB_NOP], &THUMB_EXIT]);
    let result = run(&bench(&image), "analyze --output exit-code");
    // `svc`, 10 for the entry, 4 in the handler, 9 for the return, and 4 more instructions.
    assert_eq!(result["modes"][0]["run"]["firmware"]["cycles"], 28);
    assert_close(
        &named(&result["mission"]["memories"], "sram")["fit"]["failure"],
        32.0 * 14.0 / 28.0,
    );
    assert_close(failure(&result, "stack"), 32.0 * 14.0 / 28.0);
}

#[test]
fn a_floating_point_register_has_cells_if_the_platform_has_room_for_them() {
    // `fmv.w.x f1, t0` and `fmv.x.w a0, f1`, which the exit reads.
    let image = Image::new(&[&[0xf002_80d3, NOP, NOP, NOP, 0xe000_8553], &EXIT]);
    let narrow = with_isa(bench(&image), "rv32imfc");
    narrow.run("analyze p.toml --elf f.elf").is_refusal(&["p.toml", "260 bytes"]);
    let bench = narrow.edit("p.toml", "size = 128", "size = 260");
    assert_close(failure(&run(&bench, "analyze --output exit-code"), "reg:f1"), 4.0 * 4.0 / 7.0);
    let measured = run(&bench, "inject --exhaustive --output exit-code");
    assert_close(&named(&measured["objects"], "reg:f1")["measured"]["fit"], 4.0 * 4.0 / 7.0);
}

#[test]
fn an_instruction_that_the_core_lacks_is_named_with_its_extension_and_its_function() {
    let riscv = |word: u32| Image::new(&[&[word]]);
    let cases = [
        (riscv(0x00b6_252f), "rv32imc", "amoadd.w, from the extension A"),
        (riscv(0x6005_9513), "rv32imac", "clz, from the extension Zbb"),
        (riscv(0x02b5_0533), "rv32ic", "mul, from the extension M"),
        (riscv(csrw(3, 0)), "rv32imac", "an access to fcsr, from the extension F"),
        (riscv(0x0d05_7557), "rv32imc", "vsetvli, from the extension V"),
        (riscv(0x04b5_7553), "rv32imc", "half precision, from the extension Zfh"),
        (riscv(addi(16, 0, 1)), "rv32ec", "is undefined in rv32ec"),
        (
            Image::thumb(&[&[0xfbb0, 0xf0f1]]),
            "armv6-m",
            "0xfbb0f0f1 at 0x1000 in `main` is udiv, from ARMv7-M",
        ),
        (Image::thumb(&[&[0xfa81, 0xf042]]), "armv7-m", "uadd8, from the DSP extension"),
        (Image::thumb(&[&[0xee30, 0x0a20]]), "armv7e-m", "vadd, from the floating-point extension"),
        (Image::thumb(&[&[0xe8d0, 0x0faf]]), "armv7-m", "lda, from Armv8-M"),
    ];
    for (image, isa, message) in cases {
        let ran = with_isa(bench(&image), isa).run("analyze p.toml --elf f.elf");
        ran.is_refusal(&[message, "in `main`"]);
    }
}

#[test]
fn a_program_for_another_architecture_is_pointed_to_qemu() {
    for (machine, name) in [(40, "A or R profile"), (183, "64-bit Arm"), (44, "machine number 44")]
    {
        let bench = bench(&Image { machine, ..masked_copy() });
        bench.run("analyze --elf f.elf").is_refusal(&[name, "QEMU"]);
    }
    let ran = with_isa(bench(&compares()), "rv32imc").run("analyze p.toml --elf f.elf");
    ran.is_refusal(&["the core is rv32imc"]);
    let ran = with_isa(bench(&compares()), "rv32imcv").run("analyze p.toml --elf f.elf");
    ran.is_refusal(&["p.toml", "does not have `v`"]);
}

#[test]
fn no_flip_in_a_cortex_ms_code_or_registers_makes_the_program_panic() {
    let bench = super::example("control-arm").edit("p.toml", "size = 128", "size = 208");
    let bench = with_isa(bench, "armv7e-m+fp.dp");
    let result = bench.run("inject p.toml --elf f.elf --runs 300 --duration 1300us --json").json();
    assert_eq!(result["measured"]["runs"], 300);
}

#[test]
fn a_handler_that_takes_a_missing_instruction_leaves_no_verdict() {
    let floating_add = 0x0020_f053;
    let start = [lui(T1, CODE), addi(T1, T1, 16), csrw(0x305, T1), floating_add];
    let bench = bench(&Image::new(&[&start, &EXIT]));
    let ran = bench.run("analyze p.toml --elf f.elf --output exit-code --max-fit 100");
    ran.is_refusal(&["fadd, from the extension F", "handler runs in its place"]);
}
