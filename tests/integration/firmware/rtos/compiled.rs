//! A kernel in C with Zephyr's symbols, whose layout only its debugging information gives.

use super::*;
use crate::toolchain::run_in;
use crate::workbench::shipped;

fn compiled(flags: &str) -> Workbench {
    let mut bench = Workbench::new("").with("kernel.c", shipped("tests/samples/kernel.c"));
    for file in ["start.S", "link.ld"] {
        bench = bench.with(file, shipped(&format!("workloads/firmware/{file}")));
    }
    let compiler = "riscv64-unknown-elf-gcc -march=rv32imc_zicsr -mabi=ilp32 -nostdlib -O1";
    run_in(
        &bench,
        &format!("{compiler} -ffreestanding {flags} -T link.ld start.S kernel.c -o f.elf"),
    );
    bench
}

/// Checks that a variable is read, and by this task alone: it is harmless once the task masks it.
#[track_caller]
fn assert_reads(bench: &Workbench, task: &str, object: &str) {
    let fit = |fail: u32| {
        let workload = format!("format = 1\ntasks.'{task}'.reads.{object}.fail = {fail}");
        std::fs::write(bench.path("w.toml"), workload).unwrap();
        let result = bench.run("analyze w.toml --elf f.elf --json").json();
        number(&named(&result["mission"]["objects"], object)["fit"]["failure"])
    };
    assert!(fit(0) == 0.0 && fit(1) > 0.0, "{task} and {object}");
}

#[test]
#[ignore = "needs a RISC-V GCC"]
fn zephyrs_threads_handlers_stacks_and_chunks_are_named_by_any_version_of_dwarf() {
    for flags in
        ["-g", "-gdwarf-2 -gstrict-dwarf", "-gdwarf-4 -gz", "-g -flto -Wl,--export-dynamic"]
    {
        let bench = compiled(flags);
        let result = bench.run("analyze --elf f.elf --json").json();
        assert_eq!(warnings(&result), [""; 0], "{flags}");
        let sizes = [
            ("stack:main", 256),
            ("stack:consumer", 512),
            ("pooled_stacks", 512),
            ("heap:message", 48),
        ];
        for (name, bytes) in sizes {
            assert_eq!(named(&result["mission"]["objects"], name)["bytes"], bytes, "{flags}");
        }
        assert_reads(&bench, "thread:main", "for_main");
        assert_reads(&bench, "isr:_isr_wrapper", "line");
        assert_reads(&bench, "isr:timer_isr", "for_timer");
        assert_reads(&bench, "thread:consumer", "for_consumer");
    }
}

#[test]
#[ignore = "needs a RISC-V GCC"]
fn without_dwarf_a_thread_has_the_name_of_its_control_block_and_the_result_says_why() {
    let bench = compiled("");
    let result = bench.run("analyze --elf f.elf --json").json();
    assert_reads(&bench, "thread:consumer_data", "for_consumer");
    assert!(messages(&result["warnings"]).contains("where a thread's name is"));
    assert!(has_object(&result, "z_main_stack") && has_object(&result, "heap:message"));
}
