//! Amalthea models, from version 0.9.3 on, in one file or several.
//!
//! Labels become objects. Each call of a runnable becomes a task that follows the call before it,
//! at the period and priority of its process, so that accesses keep their order and their times.

mod activity;
mod hardware;
mod model;
mod process;
mod sharing;
mod values;

use rustc_hash::FxHashMap;

use self::hardware::DraftIndices;
use self::model::{AmaltheaModel, kind, name};
use super::draft::{Draft, DraftObject, DraftSoftware, UniqueNames};
use super::notes::Notes;
use super::xml::{Element, Xml};
use crate::error::Result;

const NAMESPACE: &str = "app4mc.eclipse.org/amalthea/";
/// The first version that has ticks and the present hardware model.
const OLDEST: [u32; 3] = [0, 9, 3];

pub(super) fn recognises(file: &Xml<'_>) -> bool {
    file.root().namespace().contains("amalthea")
}

pub(super) fn read<'a>(files: &'a [Xml<'a>]) -> Result<Draft> {
    files.iter().try_for_each(|file| check_version(file.root()))?;
    let (model, mut draft) = (AmaltheaModel::new(files)?, Draft::default());
    let mut indices = DraftIndices::read(&model, &mut draft)?;
    let objects = objects(&model, &mut indices, &mut draft.notes)?;
    let processes = process::read(&model, &indices, &mut draft.notes)?;
    let mut software = DraftSoftware { objects, ..processes };
    if software.tasks.iter().any(|task| task.reads.len() + task.writes.len() > 0) {
        sharing::arrange_waits(&mut software, &mut draft.notes);
        draft.software = Some(software);
    } else if draft.memories.is_empty() {
        let cause = "this model has no memory with a size, and no periodic task that uses a label";
        let fix = "add them; if it is split over several files, name them all";
        return Err(files[0].root().error(cause).fix(fix));
    } else {
        draft.notes.leave_out("all software, as no periodic task uses a label", "");
    }
    hardware::add_missing_memory(&mut draft);
    list_the_rest(&model, &mut draft.notes);
    Ok(draft)
}

fn check_version(root: Element<'_>) -> Result<()> {
    let version = root.namespace().split_once(NAMESPACE).map_or("", |(_, version)| version);
    let numbers = Vec::from_iter(version.split('.').map_while(|number| number.parse::<u32>().ok()));
    if numbers[..] >= OLDEST[..] && root.tag() == "Amalthea" {
        return Ok(());
    }
    let fix = "bring it up to date with APP4MC's model migration";
    Err(root.error("this Amalthea model is older than version 0.9.3").fix(fix))
}

/// Makes an object of each label that has a size, and notes its index in `indices`.
fn objects<'a>(
    model: &'a AmaltheaModel<'a>,
    indices: &mut DraftIndices<'a>,
    notes: &mut Notes,
) -> Result<Vec<DraftObject>> {
    let mut homes = FxHashMap::default();
    for mapping in model.parts("mappingModel").filter(|part| part.tag() == "memoryMapping") {
        let Some(element) = model::references(mapping, "abstractElement").next() else { continue };
        if element.class != "Label" {
            notes.leave_out("the memory that code and stacks take", &element.name);
        } else if let Some((memory, _)) = model.follow(mapping, "memory", "modules")? {
            homes.extend(indices.memories.get(memory).map(|&memory| (element.name, memory)));
        }
    }
    let (mut objects, mut names) = (Vec::new(), UniqueNames::default());
    for (key, label) in model.keyed("labels") {
        let Some(size) = values::bytes(label)? else {
            notes.leave_out("labels with no size", key);
            continue;
        };
        let memory = homes.get(key).copied().unwrap_or_else(|| {
            notes.assume("in the first SRAM, for want of a mapping", key);
            indices.usual_memory
        });
        indices.labels.insert(key, objects.len());
        objects.push(DraftObject { name: names.unique(key), size, memory, is_output: false });
    }
    Ok(objects)
}

/// Notes each part of the model that no reader looks at.
fn list_the_rest(model: &AmaltheaModel<'_>, notes: &mut Notes) {
    const READ: [&str; 6] =
        ["swModel", "hwModel", "stimuliModel", "mappingModel", "osModel", "commonElements"];
    let unread = model.roots().flat_map(Element::elements).filter(|it| !READ.contains(&it.tag()));
    for part in unread.filter(|part| part.elements().next().is_some()) {
        notes.leave_out("these parts of the model", part.tag());
    }
    const SOFTWARE: [&str; 4] = ["tasks", "isrs", "runnables", "labels"];
    for part in model.parts("swModel").filter(|part| !SOFTWARE.contains(&part.tag())) {
        notes.leave_out(&format!("the software's {}", part.tag()), name(part));
    }
    const MAPPINGS: [&str; 4] =
        ["schedulerAllocation", "taskAllocation", "isrAllocation", "memoryMapping"];
    for part in model.parts("mappingModel").filter(|part| !MAPPINGS.contains(&part.tag())) {
        notes.leave_out("these parts of the model", part.tag());
    }
    for part in model.parts("osModel").flat_map(Element::descendants) {
        let algorithm = match part.tag() {
            "schedulingAlgorithm" => kind(part).to_owned(),
            "taskSchedulers" => {
                model::references(part, "definition").next().map(|it| it.name).unwrap_or_default()
            }
            "semaphores" | "osOverheads" | "osDataConsistency" | "parentAssociation" => {
                notes.leave_out("these parts of the model", part.tag());
                continue;
            }
            _ => continue,
        };
        if !["", "OSEK", "FixedPriorityPreemptive", "PriorityBased"].contains(&&algorithm[..]) {
            notes.assume("fixed priorities, in place of", &algorithm);
        }
    }
}
