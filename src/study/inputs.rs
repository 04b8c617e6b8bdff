//! Reads a study's files, supplies what they leave out, and applies the caller's overrides.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Study, find, reuse, single_mode};
use crate::elf::Elf;
use crate::error::{Error, Result, refuse};
use crate::source::check_platform;
use crate::source::firmware::assume;
use crate::spec::workload::{
    AttachedProgram, DetectionOptions, FirmwareOverrides, RtosNames, Source, ports_of_flags,
};
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::{Clock, Duration, Hours, Ser};

/// A round figure of the usual size for SRAM. Reports say that it was assumed.
const ASSUMED_SER: Ser = Ser::from_fit_per_mbit(1000.0);

/// What a [`Study`] is made from. The fields are the program's flags of the same names.
///
/// ```
/// let mut inputs = derate::Inputs::default();
/// inputs.elf = Some("workloads/firmware/crc.elf".into());
/// println!("{}", derate::Study::open(&inputs)?.analyze()?);
/// # Ok::<(), derate::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The platform file. Firmware, a trace or a ledger can do without one.
    pub platform: Option<PathBuf>,
    /// The workload file. Firmware, a trace, a ledger or another simulator can do without one.
    pub workload: Option<PathBuf>,
    /// The text of a platform file, in place of the file. Its paths are relative to the working
    /// directory.
    pub platform_text: Option<String>,
    /// The same for the workload.
    pub workload_text: Option<String>,
    /// Leaves the workload's `include` files unread, because they are yet to be measured.
    pub skip_includes: bool,
    /// Reports on this mode alone. The overrides below then apply only to it.
    pub mode: Option<String>,
    /// The product's operating time, in place of the workload's.
    pub mission_time: Option<Hours>,
    /// How much of each run's start to leave out, in place of the workload's.
    pub warmup: Option<Duration>,
    /// The soft-error rate, if there is no platform file.
    pub ser: Option<Ser>,

    /// Firmware to run. Beside a trace or another simulator, it only names variables and functions.
    pub elf: Option<PathBuf>,
    /// The variables that are the firmware's result, in place of what it prints and its exit code.
    pub outputs: Vec<String>,
    /// Ends firmware that is still running after this time.
    pub duration: Option<Duration>,
    /// Firmware that has not ended after this many instructions is refused. The default is 10⁹.
    pub max_instructions: Option<u64>,
    /// The folder whose files the firmware may open by semihosting.
    pub files: Option<PathBuf>,

    /// What a program does once it has noticed an error, such as `exit:42`, `function:NAME`,
    /// `write:ADDRESS` or `prints:TEXT`. Each makes a safety mechanism of that name.
    pub detected: Vec<String>,
    /// Makes the mechanism `watchdog`, which expires this long after a `kick`. With none, it
    /// expires once the program is overdue by this time.
    pub watchdog: Option<Duration>,
    /// What restarts that watchdog: `function:NAME` or `write:ADDRESS`.
    pub kick: Option<String>,

    /// A trace or a waveform to read the mode's accesses from.
    pub trace: Option<PathBuf>,
    /// The SRAM ports of a waveform, each like `clock=clk,enable=!cen,write=!wen,address=a`.
    pub signals: Vec<String>,
    /// Accepts a trace whose times are out of order, as temporal decoupling leaves them.
    pub decoupled: bool,
    /// The clock of a trace that counts cycles.
    pub clock: Option<Clock>,
    /// Switches off the audit of the values and fetches in a trace or another simulator.
    pub no_audit: bool,
    /// Saved ledgers, from which [`Study::analyze`] and [`Study::explore`] start without a run.
    pub ledgers: Vec<PathBuf>,

    /// Another simulator to attach to, and its arguments.
    pub command: Vec<OsString>,
    /// The folder of that simulator's SystemC, if the headers are not beside the library.
    pub systemc: Option<PathBuf>,
    /// Sends what that simulator prints to standard error.
    pub divert_output: bool,
    /// Has an analysis run that simulator again with its memories scrambled, to find hidden reads.
    pub verify: bool,
    /// Printed lines that have one of these texts may differ in that run.
    pub verify_ignore: Vec<String>,
    /// The study is only to be analysed. That simulator's threads then need no run of their own.
    pub(crate) runs_once: bool,
}

impl Study {
    /// Reads and checks any combination of inputs.
    pub fn open(inputs: &Inputs) -> Result<Self> {
        let (platform, mut workload) = inputs.read()?;
        let only_mode = inputs.apply(&platform, &mut workload)?;
        let mut study = Self { inputs: inputs.clone(), ..Self::new(platform, workload)? };
        study.settings.only_mode = only_mode;
        Ok(study)
    }

    /// The same workload and overrides, checked again on another platform.
    pub(super) fn on_platform(&self, file: &TomlFile) -> Result<Self> {
        let (platform, own) = (check_platform(file)?, &self.system.workload);
        let mut workload = match own.document.has("format") {
            true => Workload::check_with(own.document.clone(), &platform, &own.given)?,
            false => Workload::assumed_with(&own.given, &platform)?,
        };
        self.inputs.apply(&platform, &mut workload)?;
        self.with(platform, workload)
    }
}

impl Inputs {
    pub(crate) fn program(&self) -> AttachedProgram {
        let (command, systemc) = (self.command.clone(), self.systemc.clone());
        let Self { divert_output, verify, .. } = *self;
        let verify_ignore = self.verify_ignore.clone();
        AttachedProgram { command, systemc, divert_output, verify, verify_ignore }
    }

    /// The platform and the workload. A file that comes alone is whichever its keys say.
    fn read_files(&self) -> Result<[Option<TomlFile>; 2]> {
        let read = |name: &str, path: &Option<PathBuf>, text: &Option<String>| match (path, text) {
            (Some(_), Some(_)) => Some(refuse(
                format!("the {name} is given both as a file and as text"),
                "give one of the two",
            )),
            (_, Some(text)) => Some(TomlFile::new(Path::new(name), text)),
            (path, None) => path.as_deref().map(TomlFile::read),
        };
        let first = read("platform", &self.platform, &self.platform_text);
        let second = read("workload", &self.workload, &self.workload_text);
        let is_workload = |file: &TomlFile| {
            let keys = ["modes", "objects", "tasks", "include"];
            !file.has("memories") && keys.iter().any(|key| file.has(key))
        };
        match [first.transpose()?, second.transpose()?] {
            [Some(only), None] if is_workload(&only) => Ok([None, Some(only)]),
            [Some(first), Some(second)] if is_workload(&first) && second.has("memories") => {
                Err(Error::new("the workload is named before the platform")
                    .fix("swap the two files"))
            }
            files => Ok(files),
        }
    }

    fn read(&self) -> Result<(Platform, Workload)> {
        let [platform, workload] = self.read_files()?;
        let has_only_traces = workload.as_ref().is_some_and(TomlFile::has_only_traces);
        let mut given = FirmwareOverrides {
            elf: self.elf.as_deref().map(Elf::read).transpose()?.map(Arc::new),
            names_only: self.trace.is_some() || !self.command.is_empty() || has_only_traces,
            is_attached: !self.command.is_empty(),
            runs_once: self.runs_once,
            rtos: RtosNames::Unknown,
            outputs: self.outputs.clone(),
            duration: self.duration,
            max_instructions: self.max_instructions,
            files: self.files.clone(),
            stack: None,
            detection: DetectionOptions {
                detected: self.detected.clone(),
                watchdog: self.watchdog,
                kick: self.kick.clone(),
            },
        };
        let sources = [!self.ledgers.is_empty(), self.trace.is_some(), !self.command.is_empty()];
        if sources.iter().filter(|&&is_given| is_given).count() > 1 {
            let error = Error::new("ledgers, a trace and a simulator exclude each other");
            return Err(error.fix("give one of them"));
        } else if self.verify && (self.no_audit || self.command.is_empty()) {
            let error =
                Error::new("reads can be verified only in another simulator, with the audit");
            return Err(error
                .fix("name a command and leave the audit on, or do not verify")
                .option("verify"));
        } else if self.verify_ignore.iter().any(String::is_empty) {
            let error = Error::new("an empty text would let every printed line differ");
            return Err(error.fix("give a part of the lines that vary").option("verify_ignore"));
        } else if self.duration == Some(Duration::ZERO) || self.mission_time == Some(Hours(0.0)) {
            let error = Error::new("a run or a mission cannot take no time");
            return Err(error
                .fix("give a time that is not zero")
                .option("duration")
                .option("mission_time"));
        }
        reuse::take_names(&self.ledgers, &mut given)?;
        let (ser, is_assumed) = (self.ser.unwrap_or(ASSUMED_SER), self.ser.is_none());
        let platform = match platform {
            Some(file) if is_assumed => check_platform(&file)?,
            Some(_) => {
                let error = Error::new(
                    "a soft-error rate can be given only where there is no platform file",
                );
                return Err(error.fix("set `ser` in that file, and leave this out").option("ser"));
            }
            None if given.elf.is_some() && !given.names_only => {
                assume(&mut given, ser, Platform::source_of_assumed(is_assumed))?
            }
            None => Platform::assumed(ser, is_assumed),
        };
        // A workload's modes may run the program in other ways, which use other parts of the stack.
        given.stack = given.stack.filter(|_| workload.is_none());
        let workload = match workload {
            Some(file) if self.skip_includes => {
                Workload::without_includes(file, &platform, &given)?
            }
            Some(file) => Workload::check_with(file, &platform, &given)?,
            None => Workload::assumed_with(&given, &platform)?,
        };
        let runs_firmware = workload.modes.values().any(|mode| mode.source.firmware().is_some());
        if !runs_firmware && (self.duration.is_some() || self.max_instructions.is_some()) {
            let error = Error::new("these limits are for firmware, and none runs");
            let error = error.fix("leave them out, and give the mode a `duration` in the workload");
            return Err(error.option("duration").option("max_instructions"));
        }
        Ok((platform, workload))
    }

    /// Overrides the workload's keys and sources, and returns the chosen mode.
    fn apply(&self, platform: &Platform, workload: &mut Workload) -> Result<Option<usize>> {
        let chosen =
            self.mode.as_deref().map(|name| find(&workload.modes, "mode", name)).transpose()?;
        if let Some(trace) = &self.trace {
            let mode = single_mode(workload, chosen, "a trace")?;
            workload.modes[mode].source = Source::Trace(trace.clone());
        }
        let ports = ports_of_flags(&self.signals, platform)?;
        let program = (!self.command.is_empty()).then(|| Arc::new(self.program()));
        if self.mission_time.is_some() {
            (workload.mission_time, workload.mission_source) = (self.mission_time, None);
        }
        for (index, mode) in workload.modes.values_mut().enumerate() {
            if let Some(program) =
                program.clone().filter(|_| chosen == Some(index) || !mode.source.is_trace())
            {
                mode.source = Source::Attached(program);
            }
            mode.no_audit = self.no_audit;
            if chosen.is_none_or(|chosen| chosen == index) {
                (mode.warmup, mode.clock) =
                    (self.warmup.or(mode.warmup), self.clock.or(mode.clock));
                mode.decoupled |= self.decoupled;
                if !ports.is_empty() {
                    mode.signals = ports.clone();
                }
            }
        }
        if program.is_some() && workload.modes.values().all(|mode| mode.source.is_trace()) {
            let error = Error::new("every mode of the workload reads a trace");
            return Err(error
                .fix("remove a mode's `trace`, or name the mode to record")
                .option("mode"));
        }
        Ok(chosen)
    }
}
