//! The software, checked against a platform.

mod criterion;
mod effect;
pub(super) mod file;
pub(crate) mod firmware;
pub(crate) mod function;
mod goal;
mod mode;
mod object;
mod schedule;
mod signals;
mod source;
pub(crate) mod spares;
mod symbols;
mod task;
pub(crate) mod timing;
mod when;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;

pub(crate) use self::criterion::{Criterion, SampleFormat};
pub(crate) use self::effect::{Chance, ReadEffect};
pub(crate) use self::file::Pattern;
use self::file::WorkloadFile;
pub(crate) use self::firmware::{Firmware, FirmwareOverrides};
pub(crate) use self::goal::{Asil, Goal};
pub(crate) use self::mode::Mode;
pub(super) use self::mode::length;
pub(crate) use self::object::{Object, ObjectRole, Output};
pub(crate) use self::schedule::{Schedule, Slot};
pub(crate) use self::signals::ports_of_flags;
pub(crate) use self::source::{AttachedProgram, Source};
pub(crate) use self::symbols::{HEAP_END, HEAP_START};
pub(crate) use self::task::{Annotation, Behaviour, Task, Transfer};
pub(crate) use self::when::When;
use super::{Facts, Platform, TomlFile};
use crate::elf::Elf;
use crate::error::Result;
use crate::units::Hours;

const DEFAULT_MISSION_TIME: Hours = Hours(10_000.0);

#[derive(Clone)]
pub(crate) struct Workload {
    pub(crate) objects: IndexMap<String, Object>,
    pub(crate) tasks: IndexMap<String, Task>,
    pub(crate) modes: IndexMap<String, Mode>,
    pub(crate) goals: IndexMap<String, Goal>,
    pub(crate) mission_time: Option<Hours>,
    /// From a power-on to the next power-off.
    pub(crate) uptime: Option<Hours>,
    /// The files that it includes.
    pub(crate) included: Vec<PathBuf>,
    /// The file whose symbols are its objects and tasks, beyond those declared.
    pub(crate) image: Option<Arc<Elf>>,
    pub(crate) given: FirmwareOverrides,
    pub(crate) document: TomlFile,
}

impl Workload {
    /// The workload of a trace that comes alone: one run, and no names.
    pub(crate) fn assumed() -> Self {
        Self {
            objects: IndexMap::new(),
            tasks: IndexMap::new(),
            modes: mode::lone_run(),
            goals: IndexMap::new(),
            mission_time: None,
            uptime: None,
            included: Vec::new(),
            image: None,
            given: FirmwareOverrides::default(),
            document: TomlFile::default(),
        }
    }

    /// The same, or that of an ELF file that comes alone.
    pub(crate) fn assumed_with(given: &FirmwareOverrides, platform: &Platform) -> Result<Self> {
        match given.elf {
            Some(_) => {
                Self::check_with(TomlFile::new(Path::new("--elf"), "format = 1")?, platform, given)
            }
            None => Ok(Self::assumed()),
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
        let file: WorkloadFile = document.deserialize()?;
        let mut workload = Self::of_file(document, &file, platform, given)?;
        let Self { document, objects, tasks, included, .. } = &mut workload;
        *included = effect::include(document, &file.include, objects, tasks)?;
        Ok(workload)
    }

    /// For measuring what it is to include, which need not exist yet.
    pub(crate) fn without_includes(
        document: TomlFile,
        platform: &Platform,
        given: &FirmwareOverrides,
    ) -> Result<Self> {
        let file: WorkloadFile = document.deserialize()?;
        Self::of_file(document, &file, platform, given)
    }

    fn of_file(
        document: TomlFile,
        file: &WorkloadFile,
        platform: &Platform,
        given: &FirmwareOverrides,
    ) -> Result<Self> {
        let root = document.root();
        let mut objects = object::check_all(&root.key("objects"), file, platform)?;
        let folder = document.path().parent().unwrap_or(Path::new(""));
        let image = firmware::image(&root, (file, folder), given)?;
        image.iter().try_for_each(|elf| symbols::add_objects(&mut objects, elf, platform))?;
        firmware::mark_outputs(&root, (file, given), &mut objects)?;
        let mut tasks = task::check_all(&root.key("tasks"), file, &objects, platform)?;
        let graph =
            schedule::ScheduleContext { root: &root, platform, objects: &objects, tasks: &tasks };
        let mut modes =
            mode::check_all(&file.modes, &graph, document.path(), (image.as_deref(), given))?;
        let signs = file.tasks.iter().map(|(name, task)| (name, &task.when));
        let whens = when::check_all(&root.key("tasks"), signs, platform)?;
        tasks.values_mut().zip(whens).for_each(|(task, when)| task.when = when);
        let signs = file.modes.iter().map(|(name, mode)| (name, &mode.when));
        let whens = when::check_all(&root.key("modes"), signs, platform)?;
        modes.values_mut().zip(whens).for_each(|(mode, when)| mode.when = when);
        image.iter().for_each(|elf| symbols::add_tasks(&mut tasks, elf));
        let goals = goal::check_all(&root.key("goals"), &file.goals, &objects, platform)?;
        let [mission_time, uptime] = [file.mission_time, file.uptime].map(|time| Some(time?.0));
        Ok(Self {
            objects,
            tasks,
            modes,
            goals,
            mission_time,
            uptime,
            included: Vec::new(),
            image,
            given: given.clone(),
            document,
        })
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
            [
                "mission_time" | "uptime" | "goals" | "include" | "timing" | "spares" | "dataflow",
            ]
            | ["tasks", _, "reads"]
            | ["modes", _, "share" | "ends"] => false,
            ["tasks" | "modes", _, "when" | "timing"] => false,
            ["objects", _, key] => *key == "buffers",
            ["modes", name] => *name == mode,
            _ => true,
        });
        let own = self.modes.get(mode);
        if let Some((firmware, elf)) =
            own.and_then(|own| own.source.firmware()).zip(self.image.as_ref())
        {
            let length = own.and_then(|own| own.duration).unwrap_or_default();
            facts.insert("the firmware".to_owned(), format!("{} {length}", firmware.digest(elf)));
        }
        for (name, object) in &self.objects {
            let polled = if object.output == Output::AtEnd { ", output" } else { "" };
            facts.insert(format!("objects.{name}"), format!("{}{polled}", object.span));
        }
        // The order of listing settles ties, and a table's values do not show it.
        let listed = self.modes.get(mode).and_then(|mode| mode.schedules.first());
        let listed = listed.iter().flat_map(|schedule| &schedule.slots);
        for task in listed.clone().map(|slot| slot.task) {
            if let Some(Behaviour::Model(recipe)) = &self.tasks[task].behaviour {
                facts.extend([super::platform::library::fact(self.task_name(task), recipe)]);
            }
        }
        let listed: Vec<&str> = listed.map(|slot| self.task_name(slot.task)).collect();
        facts.insert("the order of the tasks".to_owned(), listed.join(", "));
        facts
    }
}

pub(crate) fn name_at<T>(map: &IndexMap<String, T>, index: usize) -> &str {
    map.get_index(index).map_or("", |(name, _)| name)
}
