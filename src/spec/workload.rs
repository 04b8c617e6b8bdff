//! The software, checked against a platform.
//!
//! A [`Workload`] is filled in one kind of thing at a time: objects, then tasks, which name
//! objects, then modes, which schedule tasks. With firmware, the ELF file's symbols add objects and
//! tasks of their own. Each kind of thing has a file here with its TOML table and its check.

mod address;
mod criterion;
mod detector;
mod effect;
pub(crate) mod firmware;
pub(crate) mod function;
mod goal;
mod host_folder;
mod include;
mod maintenance;
mod mechanism;
mod mitigation;
mod mode;
mod object;
mod power;
mod rtos;
mod schedule;
mod signals;
mod source;
pub(crate) mod spares;
mod symbols;
mod task;
pub(crate) mod timing;
mod when;

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::criterion::{Criterion, SampleFormat};
pub(crate) use self::detector::{DetectionOptions, Detector, ProgramEvent, StorePattern, Watchdog};
pub(crate) use self::effect::{Chance, ReadEffect};
pub(crate) use self::firmware::{Firmware, FirmwareOverrides};
pub(crate) use self::goal::{Asil, Goal};
pub(crate) use self::host_folder::HostFolder;
pub(crate) use self::include::measurement::{
    JointOutcome, MeasuredOrigin, OriginMeasurement, SystemFingerprint,
};
pub(crate) use self::maintenance::{Maintenance, MaintenanceKind, MaintenanceTarget};
pub(crate) use self::mechanism::SafetyMechanism;
pub(crate) use self::mode::Mode;
pub(crate) use self::object::{Object, ObjectRole, Output};
pub(crate) use self::power::PowerState;
pub(crate) use self::rtos::{Heap, NamedBytes, Rtos, RtosGap, RtosLayout, RtosNames, RtosThread};
pub(crate) use self::schedule::{Schedule, Slot};
pub(crate) use self::signals::{ControlSignal, SramPort, ports_of_flags, signal_path};
pub(crate) use self::source::{AttachedProgram, Source};
pub(crate) use self::symbols::{HEAP_END, HEAP_START};
pub(crate) use self::task::{Annotation, Behaviour, Pattern, Task, Transfer};
pub(crate) use self::when::When;
use super::acknowledgement::{self, Acknowledgement, AcknowledgementFile};
pub(crate) use super::name_at;
use super::schema::{self, Recorded};
use super::{Facts, Platform, TomlFile, TomlKey};
use crate::elf::Elf;
use crate::error::{Result, list};
use crate::file::text::printable;
use crate::spec::platform::AddressMap;
use crate::spec::{Named, Text};
use crate::units::Hours;

const DEFAULT_MISSION_TIME: Hours = Hours(10_000.0);

pub(super) static SCHEMA: LazyLock<schemars::Schema> = LazyLock::new(schema::of::<WorkloadFile>);

/// The software. Its parts refer to each other by their indices in these maps.
#[derive(Clone, Default)]
pub(crate) struct Workload {
    pub(crate) objects: Named<Object>,
    pub(crate) tasks: Named<Task>,
    pub(crate) modes: Named<Mode>,
    pub(crate) goals: Named<Goal>,
    pub(crate) mechanisms: Named<SafetyMechanism>,
    pub(crate) acknowledgements: Vec<Acknowledgement>,
    pub(crate) mission_time: Option<Hours>,
    /// From a power-on to the next power-off.
    pub(crate) uptime: Option<Hours>,
    /// Where those two times come from.
    pub(crate) mission_source: Option<String>,
    /// The files that it includes.
    pub(crate) included: Vec<PathBuf>,
    /// What those have measured by origin, each with its file's name.
    pub(crate) measurements: Vec<(String, Arc<OriginMeasurement>)>,
    /// The ELF file whose symbols are further objects and tasks.
    pub(crate) image: Option<Arc<Elf>>,
    /// The platform's, which gives the home addresses of those symbols. Objects have only those.
    pub(crate) map: Arc<AddressMap>,
    /// The program's kernel, if its threads are to be followed in a run.
    pub(crate) rtos: Option<Arc<Rtos>>,
    /// What a run has shown of that kernel.
    pub(crate) threads: Option<Arc<RtosLayout>>,
    /// Whether the files that it includes are read, or will be once the threads are known.
    reads_includes: bool,
    /// What the caller has said about firmware, beyond the file.
    pub(crate) given: FirmwareOverrides,
    pub(crate) document: TomlFile,
    /// The tables as written. Those for `timing` and `spares` are checked only when they are
    /// needed.
    file: Arc<WorkloadFile>,
}

impl Workload {
    /// The workload for a trace that comes without one: a single run, and no names.
    pub(crate) fn assumed() -> Self {
        Self { modes: mode::lone_run(), ..Self::default() }
    }

    /// The same, or the workload for an ELF file that comes without one.
    pub(crate) fn assumed_with(given: &FirmwareOverrides, platform: &Platform) -> Result<Self> {
        let empty = TomlFile::new(Path::new("--elf"), "format = 1")?;
        match given.elf {
            Some(_) => Self::check_with(empty, platform, given),
            None => {
                let mut workload = Self { map: platform.map.clone(), ..Self::assumed() };
                workload.given.detection = given.detection.clone();
                workload.add_given_mechanisms().map(|()| workload)
            }
        }
    }

    pub(crate) fn check(document: TomlFile, platform: &Platform) -> Result<Self> {
        Self::check_with(document, platform, &FirmwareOverrides::default())
    }

    pub(crate) fn check_with(
        document: TomlFile,
        platform: &Platform,
        given: &FirmwareOverrides,
    ) -> Result<Self> {
        let mut workload = Self::without_includes(document, platform, given)?;
        workload.reads_includes = true;
        include::add_all(&mut workload)?;
        mechanism::add_implied(&mut workload);
        Ok(workload)
    }

    /// Checks a file without the files that it includes, for measuring what those are to hold.
    pub(crate) fn without_includes(
        document: TomlFile,
        platform: &Platform,
        given: &FirmwareOverrides,
    ) -> Result<Self> {
        let (file, root) = (Arc::<WorkloadFile>::new(document.deserialize()?), document.root());
        let mut workload =
            Self { document, file: file.clone(), given: given.clone(), ..Self::default() };
        workload.map = platform.map.clone();
        workload.mission_time = file.mission_time.map(|time| time.0);
        workload.acknowledgements = acknowledgement::check_all(&root, &file.acknowledge)?;
        workload.uptime = file.uptime.map(|time| time.0);
        workload.mission_source = file.mission_source.as_deref().map(printable);
        workload.image = firmware::image(&firmware_tables(&root, &file.modes), given)?;
        workload.objects = object::check_all(&root.key("objects"), &workload, platform)?;
        symbols::add_objects(&mut workload, platform)?;
        // From here on, a key may name a symbol in any of its spellings.
        let root = workload.document.root();
        firmware::mark_outputs(&firmware_tables(&root, &file.modes), &mut workload)?;
        rtos::check(&root.key("rtos"), &mut workload, platform)?;
        rtos::add_objects(&mut workload, platform);
        let root = workload.document.root();
        let tasks = task::check_all(&root.key("tasks"), &workload, platform)?;
        workload.tasks = symbols::rename_tasks(&root.key("tasks"), tasks, platform)?;
        workload.modes = mode::check_all(&root.key("modes"), &workload, platform)?;
        workload
            .image
            .iter()
            .for_each(|elf| symbols::add_tasks(&mut workload.tasks, elf, &platform.map));
        rtos::add_tasks(&mut workload);
        workload.goals = goal::check_all(&root.key("goals"), &workload, platform)?;
        workload.mechanisms = mechanism::check_all(&root.key("mechanisms"), &mut workload)?;
        workload.add_given_mechanisms()?;
        mechanism::add_implied(&mut workload);
        Ok(workload)
    }

    /// The names of the tasks whose tables mention an object, as a list for a message.
    fn users_of(&self, object: &str) -> String {
        list(self.file.tasks.iter().filter(|(_, task)| task.uses(object)).map(|(name, _)| name))
    }

    pub(crate) fn mission_time(&self) -> Hours {
        self.mission_time.unwrap_or(DEFAULT_MISSION_TIME)
    }

    pub(crate) fn uptime(&self) -> Hours {
        self.uptime.unwrap_or(self.mission_time())
    }

    pub(crate) fn object_name(&self, object: usize) -> &str {
        name_at(&self.objects, object)
    }

    pub(crate) fn task_name(&self, task: usize) -> &str {
        name_at(&self.tasks, task)
    }

    pub(crate) fn mode_name(&self, mode: usize) -> &str {
        name_at(&self.modes, mode)
    }

    /// The values that shape a simulation of `mode`.
    pub(crate) fn facts(&self, mode: &str) -> Facts {
        let mut facts = self.document.facts(|keys| match keys {
            ["modes", other] if *other != mode => false,
            _ => schema::shapes(&SCHEMA, keys, Recorded::Simulated),
        });
        let own = self.modes.get(mode);
        if let (Some(own), Some(elf)) = (own, &self.image)
            && let Some(firmware) = own.source.firmware()
        {
            let length = own.duration.unwrap_or_default();
            facts.insert("the firmware".to_owned(), format!("{} {length}", firmware.digest(elf)));
        }
        // This covers the keys that place an object, and `output`, which are exempt by themselves.
        for (name, object) in &self.objects {
            let polled = if object.output == Output::AtEnd { ", output" } else { "" };
            facts.insert(
                format!("objects.{}", self.mangled(name)),
                format!("{}{polled}", object.span),
            );
        }
        facts.extend(self.rtos_fact());
        // The order of listing settles ties, and a table's values do not show it.
        let listed = own.and_then(|mode| mode.schedules.first());
        let listed = listed.iter().flat_map(|schedule| &schedule.slots);
        for task in listed.clone().map(|slot| slot.task) {
            if let Some(Behaviour::Model(model)) = &self.tasks[task].behaviour {
                facts.extend([model.fact(self.task_name(task))]);
            }
        }
        let listed: Vec<&str> = listed.map(|slot| self.task_name(slot.task)).collect();
        facts.insert("the order of the tasks".to_owned(), listed.join(", "));
        facts
    }
}

/// The `firmware` table of each mode that has one.
fn firmware_tables<'a>(
    root: &TomlKey,
    modes: &'a Named<mode::ModeFile>,
) -> Vec<(TomlKey, &'a firmware::FirmwareFile)> {
    let tables = modes.iter().filter_map(|(name, mode)| {
        Some((root.key("modes").key(name).key("firmware"), mode.firmware.as_ref()?))
    });
    tables.collect()
}

/// The software: data objects, the tasks that use them, and the modes that the product runs in.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "derate workload", extend("required" = ["format"]))]
struct WorkloadFile {
    /// The version of this file format: 1.
    /// Ledger: simulation.
    #[serde(rename = "format")]
    #[schemars(range(min = 1, max = 1))]
    _format: Option<u32>,
    /// The operating time over which the probability of failure is given.
    /// Ledger: ignored.
    mission_time: Option<Text<Hours>>,
    /// The time from a power-on to the next power-off, during which upsets pile up in data that is
    /// never rewritten. Default: the mission time.
    /// Ledger: ignored.
    uptime: Option<Text<Hours>>,
    /// Where `mission_time` and `uptime` come from; the FMEDA quotes it.
    /// Ledger: ignored.
    mission_source: Option<String>,
    /// Files of measured probabilities, relative to this file. An entry in this file overrides
    /// theirs.
    /// Ledger: ignored.
    include: Vec<PathBuf>,
    /// Data objects by name.
    /// Ledger: simulation.
    objects: Named<object::ObjectFile>,
    /// Tasks by name.
    tasks: Named<task::TaskFile>,
    /// How to tell the threads of a kernel other than FreeRTOS or Zephyr. With "none", functions
    /// are the tasks whatever the kernel.
    rtos: Option<rtos::RtosChoice>,
    /// Modes by name.
    modes: Named<mode::ModeFile>,
    /// Safety goals by name.
    /// Ledger: ignored.
    goals: Named<goal::GoalFile>,
    /// Safety mechanisms in software, by name.
    /// Ledger: ignored.
    mechanisms: Named<mechanism::MechanismFile>,
    /// Warnings that have been looked into, each with the reason why it is no concern.
    /// Ledger: ignored.
    acknowledge: Vec<AcknowledgementFile>,
    /// For `derate timing`: mitigation schemes, the operating system and the application.
    /// Ledger: ignored.
    timing: timing::file::WorkloadTimingFile,
    /// For `derate spares`: a dataflow graph, in place of the graph of a mode's tasks.
    /// Ledger: ignored.
    dataflow: Option<spares::DataflowFile>,
    /// For `derate spares`: how performance is measured, and the designs to compare.
    /// Ledger: ignored.
    spares: spares::SparesFile,
}
