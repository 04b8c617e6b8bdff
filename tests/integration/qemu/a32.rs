//! Arm's R profile, and its A profile with 32 bits.

use super::{Guest, SOURCES, length};
use crate::workbench::{assert_close, messages};

/// The platform's SRAM is the program's one word.
fn guest(flags: &str, machine: &str, word: u64) -> Guest {
    let compile = format!("arm-none-eabi-gcc -march=armv7-a {flags} -DWORD={word} {SOURCES}/a32.S");
    let guest = Guest::new(&compile, &format!("qemu-system-arm -M {machine} -semihosting"), word);
    guest.edit("p.toml", "size = 8192", "size = 4")
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_word_is_live_until_it_is_read_and_each_upset_in_it_is_noticed() {
    // That word of the Cortex-R52 lies in a memory of its own, which the system's bus lacks.
    let r52 = guest("-DMPU -Wl,-Ttext=0x20000000", "mps3-an536", 0xe7c0_1000);
    let a15 = guest("-Wl,-Ttext=0x40200000", "virt -cpu cortex-a15 -nic none", 0x4040_0000);
    for guest in [r52, a15] {
        let fit = 32.0 * 2002.0 / length(&guest.verified());
        let result = guest.run("inject p.toml w.toml --runs 3 --judge status --json").json();
        assert_eq!(result["measured"]["outcomes"]["crash"]["runs"], 3);
        assert_close(&result["measured"]["fit"], fit);
        assert_eq!(messages(&result["warnings"]), "");
    }
}

#[test]
#[ignore = "needs QEMU and an Arm GCC"]
fn a_flip_that_a_memory_does_not_take_is_not_masked() {
    // A register of the UART, which always reads the same.
    let guest = guest("-Wl,-Ttext=0x40200000", "virt -cpu cortex-a15 -nic none", 0x0900_0fe0);
    let result = guest.run("inject p.toml w.toml --runs 2 --judge status --json").json();
    assert_eq!(result["measured"]["outcomes"]["unread"]["runs"], 2);
}
