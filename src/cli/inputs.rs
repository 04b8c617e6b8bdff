//! The flags that make a study, in groups that the commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::values::{names, quantity};
use super::{invocation, progress};
use crate::derating::Settings;
use crate::study::choices;
use crate::units::{Clock, Duration, Hours, Ser};
use crate::{Error, FaultKind, Inputs, Result, Study};

/// The flags that hold wherever the accesses come from.
#[derive(Args)]
pub(super) struct StudyFlags {
    /// Report this mode alone, as if it were the whole mission
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,
    /// The product's operating time, such as "15 years"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Hours>)]
    mission_time: Option<Hours>,
    /// Leave out this much of each run's start, such as "2 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    warmup: Option<Duration>,
    /// Do not check the values and fetches of a trace or another simulator; the report says so
    #[arg(long)]
    no_audit: bool,

    /// Steps of exact error propagation in each mode, beyond which Monte Carlo takes over
    #[arg(long, value_name = "N", default_value_t = Settings::WORK_LIMIT, help_heading = "Effort")]
    work_limit: u64,
    /// The seed of everything that is drawn at random
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Effort")]
    seed: u64,
    /// The number of threads; no result depends on it [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Effort")]
    threads: Option<NonZeroUsize>,
}

impl StudyFlags {
    /// Opens a study of these two files, with its progress on the terminal.
    pub(super) fn open(&self, files: [Option<&PathBuf>; 2], others: Inputs) -> Result<Study> {
        let threads = self.threads.map_or(0, |threads| threads.get().min(256));
        // An error with no source says that the pool has been started already.
        let started = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
        if let Some(error) =
            started.err().filter(|error| std::error::Error::source(error).is_some())
        {
            return Err(Error::new(format!("cannot start threads: {error}")).fix("lower --threads"));
        }
        let [platform, workload] = files.map(|it| it.cloned());
        let Self { mission_time, warmup, no_audit, .. } = *self;
        let mode = self.mode.clone();
        let inputs = Inputs { platform, workload, mode, mission_time, warmup, no_audit, ..others };
        let mut study = Study::open(&inputs)?;
        study.set_seed(self.seed);
        study.set_work_limit(self.work_limit);
        study.on_progress(progress::show);
        let arguments =
            invocation::arguments().into_iter().map(|word| quoted(&word.to_string_lossy()));
        study.command_line =
            Some(arguments.fold("derate".to_owned(), |line, word| line + " " + &word));
        Ok(study)
    }
}

/// A word as a POSIX shell takes it literally.
fn quoted(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_./=:+,".contains(c);
    match !word.is_empty() && word.chars().all(plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// The flags for running firmware.
#[derive(Args)]
pub(super) struct FirmwareFlags {
    /// A variable that holds the program's result, in place of what it prints and its exit code;
    /// or `exit-code`, if that is a result even when it is a constant
    #[arg(long, value_name = "VARIABLE", help_heading = "Firmware")]
    output: Vec<String>,
    /// Stop firmware that is still running after this time, such as "20 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    #[arg(help_heading = "Firmware")]
    duration: Option<Duration>,
    /// Refuse firmware that has not ended after this many instructions [default: 1000000000]
    #[arg(long, value_name = "N", help_heading = "Firmware")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    max_instructions: Option<u64>,
    /// The folder whose files the firmware may open by semihosting. What it writes is output, and
    /// does not reach the disk
    #[arg(long, value_name = "FOLDER", help_heading = "Firmware")]
    files: Option<PathBuf>,
    /// The soft-error rate when there is no platform file, such as "500 FIT/Mbit"
    #[arg(long, value_name = "RATE", value_parser = quantity::<Ser>)]
    ser: Option<Ser>,
}

impl FirmwareFlags {
    pub(super) fn inputs(&self, elf: Option<&PathBuf>) -> Inputs {
        let Self { duration, max_instructions, ser, .. } = *self;
        let (elf, outputs) = (elf.cloned(), names(&self.output));
        Inputs {
            elf,
            outputs,
            files: self.files.clone(),
            duration,
            max_instructions,
            ser,
            ..Inputs::default()
        }
    }
}

/// The same, with one ELF file.
#[derive(Args)]
pub(super) struct ElfFlags {
    /// RV32 or Cortex-M firmware to run; beside a trace or another simulator, any ELF file to take names
    /// from
    #[arg(long, value_name = "FILE", help_heading = "Firmware")]
    elf: Option<PathBuf>,
    #[command(flatten)]
    firmware: FirmwareFlags,
}

impl ElfFlags {
    pub(super) fn inputs(&self) -> Inputs {
        self.firmware.inputs(self.elf.as_ref())
    }
}

/// The flags that say how a program shows that it has noticed an error.
#[derive(Args)]
pub(super) struct DetectionFlags {
    /// What the program does once it has noticed an error: exit:42, function:NAME, write:ADDRESS,
    /// write:ADDRESS=VALUE or prints:TEXT. An address may be a symbol. Repeat it for each mechanism
    #[arg(long, value_name = "SIGN", help_heading = "Safety mechanisms")]
    detected: Vec<String>,
    /// A watchdog expires once the program is overdue by this time, or this long after a --kick
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    #[arg(help_heading = "Safety mechanisms")]
    watchdog: Option<Duration>,
    /// What restarts that watchdog: function:NAME or write:ADDRESS
    #[arg(long, value_name = "SIGN", requires = "watchdog", help_heading = "Safety mechanisms")]
    kick: Option<String>,
}

impl DetectionFlags {
    pub(super) fn add_to(&self, others: Inputs) -> Inputs {
        let (detected, kick) = (self.detected.clone(), self.kick.clone());
        Inputs { detected, watchdog: self.watchdog, kick, ..others }
    }
}

/// The arguments of every command that starts from a ledger, new or saved.
#[derive(Args)]
pub(super) struct LedgerFlags {
    /// The platform file; optional with --elf, --trace or --ledger
    #[arg(required_unless_present_any = ["trace", "ledger", "elf"])]
    platform: Option<PathBuf>,
    /// The workload file; optional with --elf, --trace or --ledger
    #[arg(required_unless_present_any = ["trace", "ledger", "elf"])]
    workload: Option<PathBuf>,
    #[command(flatten)]
    study: StudyFlags,
    #[command(flatten)]
    elf: ElfFlags,

    /// Read the mode's accesses from a CSV, Tarmac, VCD, FST or native trace; - for standard input
    #[arg(long, value_name = "FILE", help_heading = "Traces")]
    trace: Option<PathBuf>,
    /// An SRAM port in a waveform, such as 'clock=clk,enable=!cen,write=!wen,address=a'; repeat it
    /// for each port. Other keys: scope, edge, read, mask, byte_address, write_data, read_data,
    /// read_latency, memory, base, word_bits, task, unknown
    #[arg(long, value_name = "KEY=NAME,…", help_heading = "Traces")]
    signals: Vec<String>,
    /// Accept times that are out of order, as from a simulator with temporal decoupling
    #[arg(long, help_heading = "Traces")]
    decoupled: bool,
    /// The clock of a trace that counts cycles, such as "200 MHz"
    #[arg(long, value_name = "FREQUENCY", value_parser = quantity::<Clock>)]
    #[arg(help_heading = "Traces")]
    clock: Option<Clock>,

    /// Start from a saved ledger, without running anything; name several to join their modes
    #[arg(long, value_name = "FILE", conflicts_with = "trace", help_heading = "Ledgers")]
    ledger: Vec<PathBuf>,
}

impl LedgerFlags {
    pub(super) fn open(&self) -> Result<Study> {
        let (trace, signals, ledgers) =
            (self.trace.clone(), self.signals.clone(), self.ledger.clone());
        let Self { decoupled, clock, .. } = *self;
        let inputs = Inputs { trace, signals, decoupled, clock, ledgers, ..self.elf.inputs() };
        self.study.open([self.platform.as_ref(), self.workload.as_ref()], inputs)
    }
}

/// The flags of an intermittent fault, for commands that have `--faults`.
#[derive(Args)]
pub(super) struct BurstFlags {
    /// How long an intermittent fault is active at a time
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Faults")]
    #[arg(requires = "burst_period", required_if_eq("faults", "intermittent"))]
    burst: Option<Duration>,
    /// The time from the start of one such burst to the start of the next
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>, help_heading = "Faults")]
    #[arg(requires = "burst")]
    burst_period: Option<Duration>,
}

impl BurstFlags {
    pub(super) fn complete(&self, faults: FaultKind) -> Result<FaultKind> {
        choices::with_bursts(faults, self.burst, self.burst_period)
    }
}
