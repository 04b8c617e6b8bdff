//! The assumptions and warnings for runs of firmware. `analyze` and `estimate` share them.

use crate::exposure::{FirmwareRun, RunFlaw};
use crate::finding::{AnalysisFinding, Finding, PlatformFinding, RunFinding, any_names};
use crate::spec::workload::Output;
use crate::spec::{Platform, Workload};

/// `runs` has the name of each mode that ran firmware.
pub(crate) fn assumptions<'a>(
    platform: &Platform,
    workload: &Workload,
    runs: impl Iterator<Item = (&'a str, &'a FirmwareRun)>,
) -> Vec<Finding> {
    let outputs = workload.objects.iter().filter(|(_, object)| object.output != Output::Never);
    let mut findings = Vec::from_iter(runs.map(|(mode, run)| {
        let outputs = outputs.clone().map(|(name, _)| name.clone()).collect();
        Finding::Run(RunFinding::Firmware { mode: mode.to_owned(), run: run.clone(), outputs })
    }));
    for (index, (name, core)) in platform.cores.iter().enumerate() {
        let mut programs = workload.modes.values().filter_map(|mode| mode.source.firmware());
        let Some(isa) = programs.find(|it| it.core == index).map(|it| it.isa) else { continue };
        let (name, clock, cycles) = (name.clone(), core.clock, core.cycles);
        let is_assumed = platform.from_firmware;
        findings.push(Finding::Platform(PlatformFinding::Core {
            name,
            isa,
            clock,
            cycles,
            is_assumed,
        }));
    }
    if workload.image.is_some() {
        findings.push(Finding::Analysis(AnalysisFinding::UntouchedSymbols));
    }
    let threads = workload.threads.clone().filter(|layout| !layout.threads.is_empty());
    findings.extend(threads.map(|layout| Finding::Analysis(AnalysisFinding::Threads(layout))));
    findings
}

pub(crate) fn warnings(run: &FirmwareRun) -> impl Iterator<Item = Finding> + use<> {
    let exit = run.exit_code.filter(|&code| code != 0).map(RunFinding::ExitCode);
    let fault = run.handled_fault.clone().map(RunFinding::HandledFault);
    // A flaw says more than either, unless the fault may be its cause.
    let findings = match &run.flaw {
        Some(flaw @ RunFlaw::Stuck { .. }) => [Some(RunFinding::Flawed(flaw.clone())), fault],
        Some(flaw) => [Some(RunFinding::Flawed(flaw.clone())), None],
        None => [exit, fault],
    };
    let unread = any_names(&run.unread_variables).map(RunFinding::UnreadVariables);
    let constant = any_names(&run.constant_inputs).map(RunFinding::ConstantInputs);
    findings.into_iter().chain([unread, constant]).flatten().map(Finding::Run)
}
