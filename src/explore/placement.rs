//! Chooses where each object goes, when the memories and their protection are fixed.
//!
//! A *bank* is a range of a memory, or a gap between its ranges, so it has one SER and one scheme.
//! The free stretches of the banks are bins, and `packing` finds the assignment of objects to bins
//! with the least FIT. An object is taken to keep its lifetimes when it moves.
//!
//! What an object comes to is worked out once for each kind of bank, and bins that no object can
//! tell apart are packed as one pool. So the work grows with the kinds, and not with the banks.

use std::sync::Arc;

use indexmap::IndexMap;
use num_integer::Integer;
use rayon::prelude::*;

use super::evaluator::{DesignEvaluator, DesignTotals};
use super::packing::{BinOption, PackingFailure, PooledBin, PooledPacking, PooledProblem};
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
}

/// What each movable object comes to in the banks of one kind, with the lifetimes that it has now.
#[derive(Clone)]
struct KindTotals {
    totals: Arc<[DesignTotals]>,
    /// For their rates, which may have been worked out for another SER.
    factor: f64,
}

/// Bins in each of which any object has the same size and FIT, and is allowed or not.
struct BinPool<'a> {
    first: &'a Bin<'a>,
    kind: KindTotals,
}

impl KindTotals {
    fn of(&self, movable: usize) -> DesignTotals {
        self.totals[movable].clone().with_rates_times(self.factor)
    }
}

impl PlacementBank<'_> {
    /// Whether the two differ in nothing but their place and their SER.
    fn is_built_like(&self, other: &Self, platform: &Platform) -> bool {
        let [own, other] = [self, other].map(|Self { protection, memory, .. }| {
            (&protection.scheme.name, protection.word_bytes, &platform.memories[*memory].strikes)
        });
        own == other
    }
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
    let (pools, pooled) = problem.pools(&bins)?;
    let homes = &problem.homes(&bins);
    let items = &problem.options(&pools, |movable| Some(pooled[homes[movable]?].pool))?;
    let packing = PooledProblem { items, homes, bins: &pooled, steps: STEPS }.pack();
    let PooledPacking { taken, slack } = packing.map_err(no_room)?;

    let mut total = evaluator.total(platform, |memory| problem.offsets_in(memory))?;
    let mut next: Vec<u64> = bins.iter().map(|bin| bin.offsets.start).collect();
    let mut taken = Vec::from_iter(taken.into_iter().enumerate());
    // Round sizes first, so that objects stay as well aligned as a compiler is likely to want.
    taken.sort_by_key(|(_, option)| std::cmp::Reverse(option.size.trailing_zeros()));
    let mut placement = Vec::new();
    for (index, BinOption { bin, size, .. }) in taken {
        let (movable, bank) = (&problem.movables[index], bins[bin].bank);
        let totals = pools[pooled[bin].pool].kind.of(index);
        let start = if bins[bin].is_home { movable.offsets.start } else { next[bin] };
        next[bin] = start + size;
        total.add(&totals);
        let (name, old) = (workload.object_name(movable.object), problem.span(movable));
        let span = addresses(&platform.memories[bank.memory], &(start..start + old.size()));
        let DesignScore { fit, fit_interval, .. } = totals.score(Fit(0.0));
        let present = in_memory(&banks, movable.memory, |bank| bank.memory);
        let present = banks[present].iter().find(|bank| movable.lies_in(bank));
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
    let gap = if slack > 0.0 { slack / minimised.0 } else { 0.0 };
    Ok(Placement { present, placed, gap, placement })
}

/// The positions of those that lie in a memory, among things that are in the order of theirs.
fn in_memory<T>(all: &[T], memory: usize, of: impl Fn(&T) -> usize) -> std::ops::Range<usize> {
    all.partition_point(|one| of(one) < memory)..all.partition_point(|one| of(one) <= memory)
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
        self.movables_in(memory).iter().map(|movable| movable.offsets.clone()).collect()
    }

    fn movables_in(&self, memory: usize) -> &[MovableObject] {
        &self.movables[in_memory(&self.movables, memory, |movable| movable.memory)]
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
                let bin = |offsets, is_home| Bin { bank, offsets, word, is_home };
                let mut movables = self.movables_in(bank.memory).iter();
                if workload.image.is_some() && movables.any(|one| one.lies_in(bank)) {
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
        if bins.is_empty() { Err(no_room(PackingFailure::Impossible)) } else { Ok(bins) }
    }

    fn addresses(&self, bin: &Bin<'_>) -> AddressRange {
        addresses(&self.evaluator.platform.memories[bin.bank.memory], &bin.offsets)
    }

    /// For each movable object, the bin that it is in now.
    fn homes(&self, bins: &[Bin<'_>]) -> Vec<Option<usize>> {
        let home = |movable: &MovableObject| {
            let mut near = in_memory(bins, movable.memory, |bin| bin.bank.memory);
            near.find(|&bin| self.addresses(&bins[bin]).overlaps(self.span(movable)))
        };
        self.movables.iter().map(home).collect()
    }

    /// The pools, and each bin's place in them.
    fn pools<'a>(&self, bins: &'a [Bin<'a>]) -> Result<(Vec<BinPool<'a>>, Vec<PooledBin>)> {
        let platform = self.evaluator.platform;
        let (mut kinds, mut pools, mut pooled) = (Vec::new(), IndexMap::new(), Vec::new());
        let meter = self.evaluator.by_protection.monitor().meter("stretches");
        meter.expect(bins.len() as u64);
        for (index, first) in bins.iter().enumerate() {
            meter.add(1)?;
            let (kind, span) = (self.kind(first.bank, &mut kinds)?, self.addresses(first));
            let processors = 0..platform.processors.len();
            let access =
                processors.map(|processor| reaches(platform, processor, first.bank.memory));
            let ruled = self.rules.iter().map(|rule| rule.choice.covers(span));
            let open_to = (Vec::from_iter(access.chain(ruled)), first.is_home.then_some(index));
            let entry = pools.entry((kind, first.word, open_to));
            pooled.push(PooledBin { pool: entry.index(), capacity: first.capacity() });
            entry.or_insert_with(|| BinPool { first, kind: kinds[kind].1.clone() });
        }
        Ok((pools.into_values().collect(), pooled))
    }

    /// The position of a bank's kind among the `known`, to which it is added if it is new.
    fn kind<'a>(
        &self,
        bank: &'a PlacementBank<'a>,
        known: &mut Vec<(&'a PlacementBank<'a>, KindTotals)>,
    ) -> Result<usize> {
        let is_alike =
            |other: &PlacementBank<'_>| bank.is_built_like(other, self.evaluator.platform);
        if let Some(kind) = known.iter().position(|it| it.0.ser == bank.ser && is_alike(it.0)) {
            return Ok(kind);
        }
        // With no code, nothing piles up, so that all rates are in proportion to the SER.
        let mut scalable = known.iter().filter(|_| bank.protection.is_none());
        let totals = match scalable.find(|it| it.0.ser != Ser::ZERO && is_alike(it.0)) {
            Some((other, kind)) => {
                let factor = kind.factor * bank.ser.fit_per_mbit() / other.ser.fit_per_mbit();
                KindTotals { factor, ..kind.clone() }
            }
            None => KindTotals { totals: self.totals_in(bank)?.into(), factor: 1.0 },
        };
        known.push((bank, totals));
        Ok(known.len() - 1)
    }

    fn totals_in(&self, bank: &PlacementBank<'_>) -> Result<Vec<DesignTotals>> {
        let PlacementBank { memory, protection, ser, .. } = *bank;
        let strikes = &self.evaluator.platform.memories[memory].strikes;
        let applied = AppliedProtection { protection, strikes, ser: Some(ser), design: None };
        let by_memory = self.movables.par_chunk_by(|a, b| a.memory == b.memory).map(|all| {
            self.evaluator.tally(all[0].memory, &self.offsets_in(all[0].memory), applied)
        });
        Ok(by_memory.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// For each movable object, the pools that are open to it, with its `present` one first.
    fn options(
        &self,
        pools: &[BinPool<'_>],
        present: impl Fn(usize) -> Option<usize>,
    ) -> Result<Vec<Vec<BinOption>>> {
        let DesignEvaluator { platform, workload, target, .. } = self.evaluator;
        let users = users(workload);
        let all = self.movables.iter().enumerate().map(|(index, movable)| {
            let (own, users) = (self.span(movable), &users[movable.object]);
            let rules = Vec::from_iter(self.rules.iter().filter(|rule| rule.span == own));
            let open = pools.iter().enumerate().filter(|(_, BinPool { first: bin, .. })| {
                rules.iter().all(|rule| rule.choice.covers(self.addresses(bin)) == rule.pins)
                    && (!bin.is_home || self.addresses(bin).offset_of(own.base(), 1).is_some())
                    && users.iter().all(|&user| reaches(platform, user, bin.bank.memory))
            });
            let mut options = Vec::from_iter(open.map(|(bin, BinPool { first, kind })| {
                let rates = kind.of(index).rates[0];
                let risk = if target.target.is_some() { rates.bound } else { rates.fit.value };
                BinOption { bin, size: own.size().next_multiple_of(first.word), risk }
            }));
            options.sort_by_key(|option| Some(option.bin) != present(index));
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
        for &object in objects {
            if !users[object].contains(&slot.processor) {
                users[object].push(slot.processor);
            }
        }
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
