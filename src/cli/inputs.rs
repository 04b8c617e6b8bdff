//! The arguments of every command that starts from a ledger.

mod firmware;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::progress::during;
use super::{find, quantity, single_mode};
use crate::derating::Settings;
use crate::error::{Error, Result};
use crate::exposure::Ledger;
use crate::finding::Finding;
use crate::source::RecordOptions;
use crate::spec::workload::{Mode, ports_of_flags};
use crate::spec::{Platform, Workload};
use crate::study::Study;
use crate::units::{Clock, Duration, Hours};

pub(super) use self::firmware::{Files, Firmware, Options};

#[derive(Args)]
pub(super) struct Inputs {
    /// The platform file; optional with --elf, --trace or --ledger
    #[arg(required_unless_present_any = ["trace", "ledger", "elf"])]
    platform: Option<PathBuf>,
    /// The workload file; optional with --elf, --trace or --ledger
    #[arg(required_unless_present_any = ["trace", "ledger", "elf"])]
    workload: Option<PathBuf>,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    firmware: Firmware,

    /// Read the mode's accesses from a CSV, Tarmac, VCD, FST or native trace; - for standard input
    #[arg(long, value_name = "FILE", help_heading = "Traces")]
    trace: Option<PathBuf>,
    /// An SRAM port in a waveform, such as 'clock=clk,enable=!cen,write=!wen,address=a'; repeat it
    /// for each port. Other keys: scope, edge, read, mask, byte_address, memory, base, word_bits,
    /// task, unknown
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

/// The arguments that hold wherever the accesses come from.
#[derive(Args)]
pub(super) struct Scope {
    /// Report this mode alone
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,
    /// The product's operating time, such as "15 years"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Hours>)]
    mission_time: Option<Hours>,
    /// Leave out this much of the start, such as "2 ms"
    #[arg(long, value_name = "TIME", value_parser = quantity::<Duration>)]
    warmup: Option<Duration>,

    /// Steps of exact propagation in each mode, beyond which Monte Carlo takes over
    #[arg(long, value_name = "N", default_value_t = Settings::WORK_LIMIT, help_heading = "Effort")]
    work_limit: u64,
    /// Seeds all that is drawn at random
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Effort")]
    seed: u64,
    /// Threads to use; results do not depend on it [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Effort")]
    threads: Option<NonZeroUsize>,
}

/// The inputs, read and checked.
pub(super) struct Loaded {
    pub(super) study: Study,
    pub(super) settings: Settings,
    /// Every file that the result rests on.
    pub(super) files: Vec<PathBuf>,
    saved: Vec<PathBuf>,
}

impl Loaded {
    /// The saved ledger, or else that of a new run; and a warning for each mode that it lacks.
    pub(super) fn ledger(&self, extras: RecordOptions<'_>) -> Result<(Ledger, Vec<Finding>)> {
        during("Following the accesses", || match self.saved.is_empty() {
            true => self.study.record(self.settings.only_mode, extras),
            false => self.study.reuse(&self.saved, self.settings.only_mode),
        })
    }
}

impl Scope {
    /// Does `work` with the threads that were asked for.
    pub(super) fn in_pool<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let threads = self.threads.map_or(0, |threads| threads.get().min(256));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|error| {
            Error::new(format!("cannot start threads: {error}")).fix("lower --threads")
        })?;
        pool.install(work)
    }

    fn chosen(&self, workload: &Workload) -> Result<Option<usize>> {
        self.mode.as_deref().map(|name| find(&workload.modes, "mode", name)).transpose()
    }

    /// Flags override the workload's keys, in the chosen mode or else in all.
    fn modes<'a>(
        &self,
        workload: &'a mut Workload,
    ) -> Result<impl Iterator<Item = &'a mut Mode> + use<'a>> {
        let (chosen, modes) = (self.chosen(workload)?, workload.modes.values_mut().enumerate());
        Ok(modes
            .filter(move |(index, _)| chosen.is_none_or(|one| one == *index))
            .map(|(_, mode)| mode))
    }

    pub(super) fn load(
        &self,
        platform: Platform,
        mut workload: Workload,
        mut files: Vec<PathBuf>,
    ) -> Result<Loaded> {
        workload.mission_time = self.mission_time.or(workload.mission_time);
        self.modes(&mut workload)?.for_each(|mode| mode.warmup = self.warmup.or(mode.warmup));
        files.extend(workload.modes.values().flat_map(|mode| mode.trace.clone()));
        files.extend(workload.included.iter().cloned());
        files.extend(workload.image.iter().map(|elf| elf.path.clone()));
        let firmware = workload.modes.values().flat_map(|mode| &mode.firmware);
        files.extend(firmware.flat_map(|one| &one.inputs).map(|(path, ..)| path.clone()));
        let only_mode = self.chosen(&workload)?;
        let settings = Settings { only_mode, work_limit: self.work_limit, seed: self.seed };
        Ok(Loaded { study: Study::new(platform, workload)?, settings, files, saved: Vec::new() })
    }
}

impl Inputs {
    /// Reads the files, and does `work` with the threads that were asked for.
    pub(super) fn with<T: Send>(&self, work: impl FnOnce(Loaded) -> Result<T> + Send) -> Result<T> {
        self.scope.in_pool(|| work(self.load()?))
    }

    fn load(&self) -> Result<Loaded> {
        let files = Files::new([&self.platform, &self.workload]);
        let (platform, mut workload) =
            self.firmware.read(Files { names_only: self.trace.is_some(), ..files })?;
        if let Some(trace) = &self.trace {
            let mode = single_mode(&workload, self.scope.chosen(&workload)?, "--trace")?;
            workload.modes[mode].trace = Some(trace.clone());
        }
        let ports = ports_of_flags(&self.signals, &platform)?;
        for mode in self.scope.modes(&mut workload)? {
            if !ports.is_empty() {
                mode.signals = ports.clone();
            }
            mode.decoupled |= self.decoupled;
            mode.clock = self.clock.or(mode.clock);
        }
        let files = [&self.platform, &self.workload].into_iter().flatten().chain(&self.ledger);
        let loaded = self.scope.load(platform, workload, files.cloned().collect())?;
        Ok(Loaded { saved: self.ledger.clone(), ..loaded })
    }
}
