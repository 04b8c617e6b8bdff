//! A QEMU that cannot run the plugin is refused before it starts. Scripts stand in for those.

use std::fs::{Permissions, set_permissions};
use std::os::unix::fs::PermissionsExt;

use super::ONE_RUN;
use crate::workbench::Workbench;

#[test]
fn a_qemu_that_is_too_old_too_new_or_without_plugins_is_refused_with_the_versions_that_work() {
    for (target, help, cause) in [
        ("arm", "version 7.2.18\n-plugin file", "is 7.2.18"),
        ("riscv64", "version 10.1.0\n-plugin file", "is 10.1.0"),
        ("aarch64", "version 10.0.2\n-smp n", "built without plugins"),
    ] {
        let name = format!("qemu-system-{target}");
        let bench = Workbench::new(ONE_RUN);
        let bench = bench.with(&name, format!("#!/bin/sh\necho 'QEMU emulator {help}'"));
        set_permissions(bench.path(&name), Permissions::from_mode(0o755)).unwrap();
        for command in ["attach p.toml w.toml", "inject p.toml w.toml", "attach --list"] {
            bench.run(&format!("{command} -- ./{name}")).is_refusal(&[cause, "9.2 or 10.0"]);
        }
    }
}

#[test]
fn a_missing_qemu_and_another_architecture_are_refused() {
    let bench = Workbench::new(ONE_RUN);
    bench.run("attach p.toml -- ./qemu-system-arm").is_refusal(&["cannot run", "9.2 or 10.0"]);
    bench.run("attach p.toml -- ./qemu-system-ppc").is_refusal(&["cannot follow", "riscv64"]);
}

#[test]
#[ignore = "needs QEMU"]
fn a_command_that_qemu_refuses_or_that_has_no_fixed_time_is_an_error() {
    let run = |options| {
        Workbench::new(ONE_RUN).run(&format!("attach p.toml -- qemu-system-arm {options}"))
    };
    run("-M mps2-an385 -icount auto").is_refusal(&["no fixed time"]);
    run("-M nothing").is_refusal(&["before QEMU had loaded derate's plugin"]);
    run("-M mps2-an385 -display none -kernel missing.elf")
        .is_refusal(&["runs the program by itself"]);
}
