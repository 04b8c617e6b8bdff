//! The files of measured probabilities that a workload includes.
//!
//! `derate characterize` writes such a file. It has `reads` tables for tasks. From format 2 on it
//! may also have a [`measurement`] by origin, which holds while the [`facts`] are the same. Format
//! 3 adds what safety mechanisms detect.

mod facts;
pub(crate) mod measurement;

use std::sync::Arc;

use indexmap::IndexMap;
use serde::Deserialize;

use self::measurement::OriginMeasurement;
use super::effect::{self, EffectFile};
use super::{Workload, name_at};
use crate::error::Result;
use crate::file::text::printable;
use crate::spec::{Named, TomlFile};

const MAX_INCLUDES: usize = 256;
/// The newest format of an included file.
const FORMAT: i64 = 3;

/// A file that a workload includes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct IncludedFile {
    #[serde(rename = "format")]
    _format: u32,
    #[serde(default)]
    tasks: Named<IncludedTask>,
    measurement: Option<OriginMeasurement>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a task's table")]
struct IncludedTask {
    #[serde(default)]
    reads: Named<EffectFile>,
}

/// Adds the entries of every included file to the tasks. The workload's own entries override them.
pub(super) fn add_all(workload: &mut Workload) -> Result<()> {
    let awaits_threads = workload.awaits_threads();
    let Workload { document, file, objects, tasks, included, measurements, .. } = workload;
    let list = document.root().key("include");
    list.check_count(file.include.len(), MAX_INCLUDES)?;
    let mut given_by = IndexMap::new();
    for (position, name) in file.include.iter().enumerate() {
        included.push(document.resolve(name));
        // The file may name objects that only a run will show.
        if awaits_threads {
            continue;
        }
        let mut other =
            TomlFile::read(&included[position]).map_err(|it| list.key(position).blame(it))?;
        other.spellings = document.spellings.clone();
        let contents: IncludedFile = other.deserialize_up_to(FORMAT)?;
        if let Some(measurement) = contents.measurement {
            measurement.check(&other.root().key("measurement"))?;
            measurements.push((name.display().to_string(), Arc::new(measurement)));
        }
        for (task, table) in &contents.tasks {
            let at = other.root().key("tasks").key(task).key("reads");
            // The tasks of a trace or of another simulator need no table of their own.
            let known = document.spellings.tasks.find(task, tasks);
            let task =
                known.unwrap_or_else(|| tasks.insert_full(printable(task), Default::default()).0);
            let effects = &mut tasks[task].effects;
            for (object, mut effect) in effect::check_all(&at, &table.reads, objects)? {
                if let Some(earlier) = given_by.insert((task, object), name) {
                    let cause = format!("{} gives this too", earlier.display());
                    return at.key(name_at(objects, object)).refuse(cause, "keep one of the two");
                }
                effect.source.get_or_insert_with(|| printable(&name.display().to_string()));
                effects.entry(object).or_insert(effect);
            }
        }
    }
    Ok(())
}
