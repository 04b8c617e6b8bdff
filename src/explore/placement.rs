//! Chooses where each object goes, when the memories and their protection are fixed.
//!
//! A *bank* is a range of a memory, or a gap between its ranges, so it has one SER and one scheme.
//! The free stretches of the banks are bins, and `packing` finds the assignment of objects to bins
//! with the least FIT. An object is taken to keep its lifetimes when it moves.

use num_integer::Integer;

use super::evaluator::{DesignEvaluator, DesignTotals};
use super::packing::{self, BinOption, PackingFailure};
use super::result::{DesignScore, NamedBytes, PlacedObject, Placement};
use super::rules::DesignRule;
use super::spans::{Offsets, addresses, offsets_in, without};
use crate::derating::evaluator::AppliedProtection;
use crate::derating::zones::{self, MemoryPart};
use crate::error::{Error, Result};
use crate::spec::platform::Protection;
use crate::spec::workload::{ObjectRole, name_at};
use crate::spec::{Platform, Workload};
use crate::units::{AddressRange, Fit, Ser};

const MAX_BINS: usize = 64;
/// Objects times bins times partial packings, which sets the time that the search takes.
const STEPS: usize = 5_000_000;

struct PlacementBank<'a> {
    name: String,
    memory: usize,
    offsets: Offsets,
    protection: &'a Protection,
    ser: Ser,
}

/// A free stretch of a bank. It holds whole words, and so does each object in it.
struct Bin<'a> {
    bank: &'a PlacementBank<'a>,
    offsets: Offsets,
    word: u64,
    /// Whether it stands for leaving a variable of firmware where it is, in this bank.
    is_home: bool,
    /// What each movable object comes to in it, with the lifetimes that the object has now.
    totals: Vec<DesignTotals>,
}

impl Bin<'_> {
    fn capacity(&self) -> u64 {
        // Whatever is at home fits there, even when it is padded to whole words.
        (self.offsets.end - self.offsets.start) * if self.is_home { self.word } else { 1 }
    }
}

/// An object that may move, and where it is now.
struct MovableObject {
    object: usize,
    memory: usize,
    offsets: Offsets,
}

impl MovableObject {
    fn lies_in(&self, bank: &PlacementBank<'_>) -> bool {
        self.memory == bank.memory && bank.offsets.contains(&self.offsets.start)
    }
}

struct PlacementProblem<'a> {
    evaluator: &'a DesignEvaluator<'a>,
    /// Ascending in each memory.
    movables: Vec<MovableObject>,
    rules: &'a [DesignRule<AddressRange>],
}

/// The rules name objects, and the memories or ranges that they must or must not lie in.
pub(crate) fn place(
    evaluator: &DesignEvaluator<'_>,
    rules: &[DesignRule<AddressRange>],
) -> Result<Placement> {
    let DesignEvaluator { platform, workload, .. } = evaluator;
    if let Some(bank) = platform.memories.values().position(|memory| memory.bank.is_some()) {
        let cause = "an object cannot be placed in one of some interleaved banks";
        let fix = "explore each bank's scheme instead, or remove `banks` and `bank_stride`";
        return platform.memory_table(bank).key("bank_stride").refuse(cause, fix);
    }
    let problem = PlacementProblem { evaluator, movables: movables(evaluator), rules };
    problem.check()?;
    let banks = Vec::from_iter(evaluator.memories().into_iter().flat_map(|at| banks(platform, at)));
    let bins = problem.bins(&banks)?;
    let items = problem.options(&bins)?;
    let capacities: Vec<u64> = bins.iter().map(Bin::capacity).collect();
    let width = (STEPS / (items.len() * bins.len())).clamp(16, 100_000);
    let packing = packing::pack(&items, &capacities, width).map_err(no_room)?;

    let mut total = evaluator.total(platform, |memory| problem.offsets_in(memory))?;
    let mut next: Vec<u64> = bins.iter().map(|bin| bin.offsets.start).collect();
    let mut taken =
        Vec::from_iter(items.iter().zip(packing.options).map(|(all, at)| all[at]).enumerate());
    // Round sizes first, so that objects stay as well aligned as a compiler is likely to want.
    taken.sort_by_key(|(_, option)| std::cmp::Reverse(option.size.trailing_zeros()));
    let mut placement = Vec::new();
    for (index, BinOption { bin, size, .. }) in taken {
        let (movable, Bin { bank, totals, .. }) = (&problem.movables[index], &bins[bin]);
        let start = if bins[bin].is_home { movable.offsets.start } else { next[bin] };
        next[bin] = start + size;
        total.add(&totals[index]);
        let (name, old) = (workload.object_name(movable.object), problem.span(movable));
        let span = addresses(&platform.memories[bank.memory], &(start..start + old.size()));
        let DesignScore { fit, fit_interval, .. } = totals[index].score(Fit(0.0));
        let present = banks.iter().find(|bank| movable.lies_in(bank));
        placement.push(PlacedObject {
            stays: workload.image.is_some() && span == old,
            object: NamedBytes::new(name, name_at(&platform.memories, bank.memory), span),
            mangled: workload.mangled(name).to_owned(),
            bank: bank.name.clone(),
            present_bank: present.map(|bank| bank.name.clone()).unwrap_or_default(),
            scheme: bank.protection.scheme.name.clone(),
            fit,
            fit_interval,
        });
    }
    placement.sort_by_key(|placed| placed.object.base);
    let present = evaluator.score(platform)?;
    let DesignScore { protected_bits, extra_bits, cost, .. } = present;
    let placed =
        DesignScore { protected_bits, extra_bits, cost, ..total.score(platform.charged()) };
    let minimised = if evaluator.target.target.is_some() { placed.bound } else { placed.fit };
    let gap = if packing.slack > 0.0 { packing.slack / minimised.0 } else { 0.0 };
    Ok(Placement { present, placed, gap, placement })
}

/// The objects that lie wholly in one explored memory, ascending in each.
fn movables(evaluator: &DesignEvaluator<'_>) -> Vec<MovableObject> {
    let mut movables = Vec::new();
    for memory in evaluator.memories() {
        let spec = &evaluator.platform.memories[memory];
        for (object, one) in evaluator.workload.objects.values().enumerate() {
            if spec.span.covers(one.span) && can_move(evaluator.workload, object) {
                let offsets = offsets_in(spec, one.span);
                movables.extend(offsets.map(|offsets| MovableObject { object, memory, offsets }));
            }
        }
    }
    movables.sort_by_key(|movable| (movable.memory, movable.offsets.start));
    movables
}

/// Of an ELF file, a linker can move the variables whose sections it can name.
fn can_move(workload: &Workload, object: usize) -> bool {
    let is_identifier = |name: &str| name.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_');
    let name = workload.mangled(workload.object_name(object));
    match workload.objects[object].role {
        ObjectRole::Declared => workload.image.is_none(),
        ObjectRole::Variable => {
            let address = workload.objects[object].span.base();
            is_identifier(name)
                && !["tohost", "fromhost"].contains(&name)
                && workload.image.iter().all(|elf| !elf.is_library_variable(name, address))
        }
        _ => false,
    }
}

fn banks(platform: &Platform, memory: usize) -> impl Iterator<Item = PlacementBank<'_>> {
    let own = name_at(&platform.memories, memory);
    zones::parts(&platform.memories[memory]).into_iter().map(move |part| {
        let MemoryPart { range, offsets, rate, protection } = part;
        let name = range.map_or(own.to_owned(), |range| format!("{own}.{range}"));
        PlacementBank { name, memory, offsets, protection, ser: rate.ser }
    })
}

impl PlacementProblem<'_> {
    fn span(&self, movable: &MovableObject) -> AddressRange {
        self.evaluator.workload.objects[movable.object].span
    }

    fn offsets_in(&self, memory: usize) -> Vec<Offsets> {
        let inside = self.movables.iter().filter(|movable| movable.memory == memory);
        inside.map(|movable| movable.offsets.clone()).collect()
    }

    fn check(&self) -> Result<()> {
        let moves = |span| self.movables.iter().any(|movable| self.span(movable) == span);
        if self.movables.is_empty() {
            let fix = "declare [objects] in the workload, in memories that have upsets";
            return Err(Error::new("there is no object to place").fix(fix));
        }
        let Some(rule) = self.rules.iter().find(|rule| !moves(rule.span)) else { return Ok(()) };
        let fix = "drop its rule; only an object that lies wholly in one explored memory moves";
        Err(Error::new(format!("`{}` cannot move", rule.name)).fix(fix))
    }

    /// What stays in a memory: objects that cannot move, and bytes in use that are in no object.
    fn occupied(&self, index: usize) -> Result<Vec<Offsets>> {
        let DesignEvaluator { platform, workload, by_protection, .. } = self.evaluator;
        let (memory, objects) = (&platform.memories[index], workload.objects.values());
        let mut fixed = Vec::from_iter(objects.map(|object| object.span));
        let holds_any = |fixed: &[AddressRange], offsets: &Offsets| {
            fixed.iter().any(|span| span.overlaps(addresses(memory, offsets)))
        };
        // The linker closes the gap that a variable leaves, and may fill the rest of that memory
        // with the stack and the heap. So only a bank that holds nothing of the program is free.
        if let Some(elf) = &workload.image {
            fixed.extend(elf.segments.iter().flat_map(|segment| platform.map.homes(segment.span)));
            let mut taken = Vec::from_iter(banks(platform, index).map(|bank| bank.offsets));
            taken.retain(|offsets| holds_any(&fixed, offsets));
            taken.sort_by_key(|offsets| offsets.start);
            return Ok(taken);
        }
        fixed.retain(|&span| span.overlaps(memory.span) && !memory.span.covers(span));
        let (edges, moving) = (by_protection.edges(index), self.offsets_in(index));
        let rest =
            Vec::from_iter(edges.windows(2).flat_map(|at| without(&(at[0]..at[1]), &moving)));
        let used = self.evaluator.in_use(index, &rest)?;
        let stays = rest.into_iter().zip(used).filter(|(it, used)| *used || holds_any(&fixed, it));
        Ok(stays.map(|(offsets, _)| offsets).collect())
    }

    fn bins<'a>(&self, banks: &'a [PlacementBank<'a>]) -> Result<Vec<Bin<'a>>> {
        let DesignEvaluator { platform, workload, .. } = self.evaluator;
        let smallest = self.movables.iter().map(|one| self.span(one).size()).min().unwrap_or(1);
        let mut bins = Vec::new();
        for banks in banks.chunk_by(|a, b| a.memory == b.memory) {
            let occupied = self.occupied(banks[0].memory)?;
            for bank in banks {
                let own_word = platform.memories[bank.memory].word_bytes;
                let word = u64::from(own_word.lcm(&bank.protection.word_bytes));
                let bin = |offsets, is_home| Bin { bank, offsets, word, is_home, totals: vec![] };
                if workload.image.is_some() && self.movables.iter().any(|one| one.lies_in(bank)) {
                    bins.push(bin(bank.offsets.clone(), true));
                }
                for free in without(&bank.offsets, &occupied) {
                    let (start, end) = (free.start.div_ceil(word), free.end / word);
                    if end.saturating_sub(start) * word >= smallest {
                        bins.push(bin(start * word..end * word, false));
                    }
                }
            }
        }
        let cause =
            format!("free memory lies in {} stretches, and the limit is {MAX_BINS}", bins.len());
        let fix = "merge ranges, or declare objects for the data that is in none";
        match bins.len() {
            0 => Err(no_room(PackingFailure::Impossible)),
            1..=MAX_BINS => bins.into_iter().map(|bin| self.with_totals(bin)).collect(),
            _ => Err(Error::new(cause).fix(fix)),
        }
    }

    fn with_totals<'a>(&self, mut bin: Bin<'a>) -> Result<Bin<'a>> {
        let PlacementBank { memory, protection, ser, .. } = *bin.bank;
        let strikes = &self.evaluator.platform.memories[memory].strikes;
        let applied = AppliedProtection { protection, strikes, ser: Some(ser), design: None };
        for from in self.movables.chunk_by(|a, b| a.memory == b.memory).map(|all| all[0].memory) {
            bin.totals.extend(self.evaluator.tally(from, &self.offsets_in(from), applied)?);
        }
        Ok(bin)
    }

    /// For each movable object, the bins that are open to it, with its present one first.
    fn options(&self, bins: &[Bin<'_>]) -> Result<Vec<Vec<BinOption>>> {
        let DesignEvaluator { platform, workload, target, .. } = self.evaluator;
        let span = |bin: &Bin<'_>| addresses(&platform.memories[bin.bank.memory], &bin.offsets);
        let users = users(workload);
        let all = self.movables.iter().enumerate().map(|(index, movable)| {
            let (own, users) = (self.span(movable), &users[movable.object]);
            let open = bins.iter().enumerate().filter(|(_, bin)| {
                let mut rules = self.rules.iter().filter(|rule| rule.span == own);
                rules.all(|rule| rule.choice.covers(span(bin)) == rule.pins)
                    && (!bin.is_home || span(bin).offset_of(own.base(), 1).is_some())
                    && users.iter().all(|&user| reaches(platform, user, bin.bank.memory))
            });
            let mut options = Vec::from_iter(open.map(|(bin, Bin { word, totals, .. })| {
                let rates = &totals[index].rates[0];
                let risk = if target.target.is_some() { rates.bound } else { rates.fit.value };
                BinOption { bin, size: own.size().next_multiple_of(*word), risk }
            }));
            options.sort_by_key(|option| !span(&bins[option.bin]).overlaps(own));
            let cause = format!("no place is open to `{}`", workload.object_name(movable.object));
            let fix = "drop a rule; its tasks' processors must reach the memory too";
            let error = || Error::new(cause).fix(fix).option("pin").option("forbid");
            Some(options).filter(|options| !options.is_empty()).ok_or_else(error)
        });
        all.collect()
    }
}

/// For each object, the processors whose tasks use it.
fn users(workload: &Workload) -> Vec<Vec<usize>> {
    let mut users = vec![Vec::new(); workload.objects.len()];
    let schedules = workload.modes.values().flat_map(|mode| &mode.schedules);
    for slot in schedules.flat_map(|schedule| &schedule.slots) {
        let task = &workload.tasks[slot.task];
        let objects = task.inputs.iter().chain(&task.results);
        objects.for_each(|&object| users[object].push(slot.processor));
    }
    users
}

fn reaches(platform: &Platform, processor: usize, memory: usize) -> bool {
    let mut buses = platform.processors[processor].buses.iter();
    platform.buses.is_empty() || buses.any(|&bus| platform.buses[bus].memories.contains(&memory))
}

fn no_room(failure: PackingFailure) -> Error {
    Error::new(match failure {
        PackingFailure::Impossible => "the objects do not fit, once each is padded to whole words",
        PackingFailure::NotFound => "the memories are so full that no placement was found",
    })
    .fix("drop a rule that pins or forbids a place, or enlarge a memory")
}
