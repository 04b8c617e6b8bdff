//! What the figures of firmware rest on.

use crate::error::list;
use crate::exposure::FirmwareRun;
use crate::finding::Finding;
use crate::spec::platform::Cycles;
use crate::spec::workload::Output;
use crate::spec::{Platform, Workload};

/// `runs` has the name of each mode that ran firmware.
pub(crate) fn assumptions<'a>(
    (platform, workload): (&Platform, &Workload),
    runs: impl Iterator<Item = (&'a str, &'a FirmwareRun)>,
) -> Vec<Finding> {
    let outputs = workload.objects.iter().filter(|(_, object)| object.output != Output::Never);
    let outputs = Some(list(outputs.map(|(name, _)| name))).filter(|names| !names.is_empty());
    let outputs = outputs.as_deref().unwrap_or("what it prints, and its exit code");
    let runs = runs.map(|(mode, run)| {
        let FirmwareRun { instructions, cycles, printed_bytes, .. } = run;
        let end = run.exit_code.map_or("is cut off".into(), |code| format!("exits with {code}"));
        let message = format!(
            "Mode `{mode}` runs {instructions} instructions in {cycles} cycles, prints \
             {printed_bytes} bytes, and {end}. Its output is {outputs}."
        );
        Finding::new("firmware", message)
    });
    let mut findings: Vec<Finding> = runs.collect();
    for (name, core) in platform
        .cores
        .iter()
        .filter(|_| workload.modes.values().any(|mode| mode.firmware.is_some()))
    {
        let Cycles { load, store, jump, multiply, divide, other } = core.cycles;
        let source = if platform.from_firmware {
            " (assumed, with SRAM in each page that the program needs)"
        } else {
            ""
        };
        let message = format!(
            "`{name}` runs at {}{source}. Cycles: load {load}, store {store}, jump {jump}, multiply \
             {multiply}, divide {divide}, other {other}. Only its 31 registers have upsets.",
            core.clock
        );
        findings.push(Finding::new("core", message));
    }
    if workload.image.is_some() {
        let message =
            "Code and variables that this input never touches count as harmless, in the bound too.";
        findings.push(Finding::new("symbols", message));
    }
    findings
}

pub(crate) fn warnings(run: &FirmwareRun) -> impl Iterator<Item = Finding> + use<> {
    let exit = run.exit_code.filter(|&code| code != 0).map(|code| {
        let message = format!(
            "the program exits with {code} when it has no fault; is that its right result?"
        );
        Finding::new("exit_code", message)
    });
    let fault = run.handled_fault.iter().map(|fault| {
        Finding::new("handled_fault", format!("{fault}; the program's own handler takes that"))
    });
    Vec::from_iter(exit.into_iter().chain(fault)).into_iter()
}
