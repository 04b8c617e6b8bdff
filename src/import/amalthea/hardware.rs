//! A model's memories and processing units.

use rustc_hash::FxHashMap;

use super::model::{AmaltheaModel, kind, name, references};
use super::values;
use crate::error::Result;
use crate::import::draft::{Draft, DraftMemory, DraftProcessor, PLACEHOLDER_CLOCK, UniqueNames};
use crate::import::xml::Element;
use crate::units::{Address, AddressRange, Clock};

/// Where a model's memories, labels and processors are in the draft, by their names in the model.
#[derive(Default)]
pub(super) struct DraftIndices<'a> {
    pub(super) memories: FxHashMap<&'a str, usize>,
    /// The memory for labels that are mapped to none. It is one past the last if the model has no
    /// SRAM.
    pub(super) usual_memory: usize,
    pub(super) labels: FxHashMap<&'a str, usize>,
    pub(super) processors: FxHashMap<&'a str, usize>,
    /// By processor.
    pub(super) definitions: Vec<ProcessorDefinition<'a>>,
}

#[derive(Default)]
pub(super) struct ProcessorDefinition<'a> {
    pub(super) key: &'a str,
    /// By category, such as instructions: how many it does in a cycle.
    pub(super) features: FxHashMap<String, f64>,
}

const LINKS: &str = "connections, with their latencies and contention";

impl<'a> DraftIndices<'a> {
    pub(super) fn read(model: &'a AmaltheaModel<'a>, draft: &mut Draft) -> Result<Self> {
        let (mut indices, mut names) = (Self::default(), UniqueNames::default());
        let features = features(model)?;
        for (key, module) in model.keyed("modules") {
            let definition = model.follow(module, "definition", "definitions")?;
            let domain = model.follow(module, "frequencyDomain", "domains")?;
            let clock = domain.map(|(_, domain)| values::clock(domain)).transpose()?.flatten();
            match kind(module) {
                "Memory" => indices.add_memory(key, definition.map(|(_, it)| it), clock, draft)?,
                "ProcessingUnit" => {
                    if clock.is_none() {
                        draft.notes.assume(&format!("a clock of {PLACEHOLDER_CLOCK}"), key);
                    }
                    let (name, clock) = (names.unique(key), clock.unwrap_or(PLACEHOLDER_CLOCK));
                    indices.processors.insert(key, draft.processors.len());
                    indices.definitions.push(ProcessorDefinition::new(definition, &features));
                    draft.processors.push(DraftProcessor { name, clock });
                }
                "Cache" => {}
                _ => draft.notes.leave_out(LINKS, key),
            }
        }
        for part in model.parts("hwModel").flat_map(Element::descendants) {
            if part.tag() == "caches" || kind(part) == "Cache" && part.tag() == "modules" {
                draft.notes.leave_out("caches, so every access reaches its memory", name(part));
                draft.outside.push(names.unique(name(part)));
            } else if ["connections", "accessElements"].contains(&part.tag()) {
                draft.notes.leave_out(LINKS, name(part));
            }
        }
        let sram = draft.memories.iter().position(|memory| !memory.immune);
        Ok(Self { usual_memory: sram.unwrap_or(draft.memories.len()), ..indices })
    }

    fn add_memory(
        &mut self,
        key: &'a str,
        definition: Option<Element<'a>>,
        clock: Option<Clock>,
        draft: &mut Draft,
    ) -> Result<()> {
        let size = definition.map(values::bytes).transpose()?.flatten();
        let Some((definition, size)) = definition.zip(size) else {
            draft.notes.leave_out("memories with no size", key);
            return Ok(());
        };
        let latency = definition.child("accessLatency").map(values::mean).transpose()?;
        if latency.is_some() && clock.is_none() {
            draft.notes.leave_out("the latency of memories with no clock", key);
        }
        let technology = definition.attribute("memoryType").unwrap_or_default();
        if technology == "DRAM" {
            draft.notes.assume("DRAM is taken for SRAM, so give it a rate of its own", key);
        }
        draft.notes.assume("the memories' addresses, and the labels' within them", "");
        self.memories.insert(key, draft.memories.len());
        draft.add_memory(DraftMemory {
            immune: ["FLASH", "PCM"].contains(&technology),
            latency: latency.map(|cycles| cycles.round() as u64).zip(clock),
            ..DraftMemory::new(key, next_span(draft, size))
        })
    }
}

/// By `category/feature`.
fn features(model: &AmaltheaModel<'_>) -> Result<FxHashMap<String, f64>> {
    let mut all = FxHashMap::default();
    for (category, element) in model.keyed("featureCategories") {
        for feature in element.children("features") {
            let value = values::number(feature, "value")?.filter(|&value| value > 0.0);
            all.extend(value.map(|value| (format!("{category}/{}", name(feature)), value)));
        }
    }
    Ok(all)
}

impl<'a> ProcessorDefinition<'a> {
    fn new(found: Option<(&'a str, Element<'a>)>, all: &FxHashMap<String, f64>) -> Self {
        let Some((key, element)) = found else { return Self::default() };
        let features = references(element, "features").filter_map(|feature| {
            Some((feature.name.rsplit_once('/')?.0.to_owned(), *all.get(&feature.name)?))
        });
        Self { key, features: features.collect() }
    }
}

fn next_span(draft: &Draft, size: u64) -> AddressRange {
    let end = draft.memories.last().map_or(0, |memory| memory.span.end().0);
    let base = end.next_multiple_of(1 << 20);
    AddressRange::between(Address(base), Address(base.saturating_add(size)))
}

/// Adds a memory for the labels that have none, if the model has no SRAM.
pub(super) fn add_missing_memory(draft: &mut Draft) {
    let objects = draft.software.iter().flat_map(|software| &software.objects);
    let homeless = objects.filter(|object| object.memory == draft.memories.len());
    let size = homeless.fold(0u64, |sum, one| sum.saturating_add(one.size.next_multiple_of(4)));
    if size > 0 {
        draft.notes.assume("a memory that just holds the labels", "sram");
        draft.memories.push(DraftMemory::new("sram", next_span(draft, size)));
    }
}
