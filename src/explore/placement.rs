//! Which objects go where, when the hardware is fixed.

use num_integer::Integer;

use super::judge::{DesignEvaluator, DesignTotals};
use super::packing::{self, BinOption, PackingFailure};
use super::result::{DesignScore, NamedBytes, PlacedObject, Placement};
use super::rules::DesignRule;
use super::spans::{Offsets, addresses, offsets_in, without};
use crate::derating::survey::AppliedProtection;
use crate::error::{Error, Result};
use crate::spec::platform::Protection;
use crate::spec::workload::{ObjectRole, name_at};
use crate::spec::{Platform, Workload};
use crate::units::{AddressRange, Fit, Ser};

const MAX_BINS: usize = 64;
/// Objects times bins times partial packings, which sets the time that the search takes.
const STEPS: usize = 5_000_000;

/// A range, or a stretch of a memory between ranges.
struct PlacementBank<'a> {
    name: String,
    memory: usize,
    offsets: Offsets,
    protection: &'a Protection,
    ser: Ser,
}

/// A free stretch of a bank, in whole words. So is each object in it.
struct Bin<'a> {
    bank: &'a PlacementBank<'a>,
    offsets: Offsets,
    word: u64,
    /// It stands for leaving a variable of firmware where it is, in this bank.
    is_home: bool,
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

/// The rules name objects, and the memories or ranges that they must or must not lie in.
pub(crate) fn place(
    judge: &DesignEvaluator<'_>,
    rules: &[DesignRule<AddressRange>],
) -> Result<Placement> {
    let (platform, movers) = (judge.platform, movers(judge));
    check_movers(judge, &movers, rules)?;
    let banks: Vec<PlacementBank<'_>> =
        judge.memories().into_iter().flat_map(|at| banks(platform, at)).collect();
    let bins = bins(judge, &banks, &movers)?;
    let tallies = bins.iter().map(|bin| tallies(judge, &movers, bin.bank));
    let tallies: Vec<Vec<DesignTotals>> = tallies.collect::<Result<_>>()?;
    let items = berths(judge, &movers, (&bins, &tallies), rules)?;
    let capacities: Vec<u64> = bins.iter().map(Bin::capacity).collect();
    let width = (STEPS / (items.len() * bins.len())).clamp(16, 100_000);
    let packing = packing::pack(&items, &capacities, width).map_err(no_room)?;

    let mut total = judge.total(platform, |memory| offsets_of(&movers, memory))?;
    let mut next: Vec<u64> = bins.iter().map(|bin| bin.offsets.start).collect();
    let mut seats = Vec::new();
    let mut berths: Vec<(usize, BinOption)> =
        packing.berths.iter().enumerate().map(|(index, &at)| (index, items[index][at])).collect();
    // Round sizes first, so that objects stay as well aligned as a compiler is likely to want.
    berths.sort_by_key(|(_, berth)| std::cmp::Reverse(berth.size.trailing_zeros()));
    for (index, BinOption { bin, size, .. }) in berths {
        total.add(&tallies[bin][index]);
        if bins[bin].is_home {
            next[bin] = movers[index].offsets.start;
        }
        seats.push(seat(
            judge,
            &movers[index],
            (&banks, bins[bin].bank, next[bin]),
            &tallies[bin][index],
        ));
        next[bin] += size;
    }
    seats.sort_by_key(|seat| seat.object.base);
    let present = judge.score(platform)?;
    let DesignScore { protected_bits, extra_bits, .. } = present;
    let placed = DesignScore {
        protected_bits,
        extra_bits,
        cost: present.cost,
        ..total.score(platform.charged())
    };
    let minimised = if judge.aim.target.is_some() { placed.bound } else { placed.fit };
    let gap = if packing.slack > 0.0 { packing.slack / minimised.0 } else { 0.0 };
    Ok(Placement { present, placed, gap, placement: seats })
}

/// The objects that lie wholly in one explored memory, ascending in each.
fn movers(judge: &DesignEvaluator<'_>) -> Vec<MovableObject> {
    let mut movers = Vec::new();
    for memory in judge.memories() {
        let spec = &judge.platform.memories[memory];
        let objects = judge.workload.objects.values().enumerate();
        movers.extend(
            objects
                .filter(|&(index, one)| {
                    spec.span.covers(one.span) && can_move(judge.workload, index)
                })
                .filter_map(|(object, one)| {
                    Some(MovableObject { object, memory, offsets: offsets_in(spec, one.span)? })
                }),
        );
    }
    movers.sort_by_key(|mover| (mover.memory, mover.offsets.start));
    movers
}

/// Of an ELF file, a linker can move the variables whose sections it can name.
fn can_move(workload: &Workload, object: usize) -> bool {
    let is_identifier = |name: &str| name.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_');
    let name = workload.object_name(object);
    match workload.objects[object].role {
        ObjectRole::Declared => workload.image.is_none(),
        ObjectRole::Variable => is_identifier(name) && !["tohost", "fromhost"].contains(&name),
        _ => false,
    }
}

fn check_movers(
    judge: &DesignEvaluator<'_>,
    movers: &[MovableObject],
    rules: &[DesignRule<AddressRange>],
) -> Result<()> {
    let moves = |span| movers.iter().any(|one| judge.workload.objects[one.object].span == span);
    match rules.iter().find(|rule| !moves(rule.span)) {
        _ if movers.is_empty() => Err(Error::new("there is no object to place")
            .fix("declare [objects] in the workload, in memories that have upsets")),
        Some(rule) => Err(Error::new(format!("`{}` cannot move", rule.name))
            .fix("drop its rule; an object moves only if it lies wholly in one explored memory")),
        None => Ok(()),
    }
}

fn offsets_of(movers: &[MovableObject], memory: usize) -> Vec<Offsets> {
    movers.iter().filter(|one| one.memory == memory).map(|one| one.offsets.clone()).collect()
}

fn banks(platform: &Platform, index: usize) -> Vec<PlacementBank<'_>> {
    let (name, memory) = (name_at(&platform.memories, index), &platform.memories[index]);
    let ranges = memory.ranges.iter().filter_map(|(own, range)| {
        Some(PlacementBank {
            name: format!("{name}.{own}"),
            memory: index,
            offsets: offsets_in(memory, range.span)?,
            protection: range.protection.as_ref().unwrap_or(&memory.protection),
            ser: range.rate.as_ref().unwrap_or(&memory.rate).ser,
        })
    });
    let mut banks: Vec<PlacementBank<'_>> = ranges.collect();
    banks.sort_by_key(|bank| bank.offsets.start);
    let holes: Vec<Offsets> = banks.iter().map(|bank| bank.offsets.clone()).collect();
    let (protection, ser) = (&memory.protection, memory.rate.ser);
    let rest = without(&(0..memory.span.size()), &holes).into_iter();
    banks.extend(rest.map(|offsets| PlacementBank {
        name: name.into(),
        memory: index,
        offsets,
        protection,
        ser,
    }));
    banks
}

/// What stays in a memory: objects that cannot move, and bytes in use that are in no object.
fn occupied(
    judge: &DesignEvaluator<'_>,
    index: usize,
    movers: &[MovableObject],
) -> Result<Vec<Offsets>> {
    let (memory, moving) = (&judge.platform.memories[index], offsets_of(movers, index));
    // The linker closes the gap that a variable leaves, and may fill the rest of that memory with
    // the stack and the heap. So only a bank that holds nothing of the program is free.
    if let Some(elf) = &judge.workload.image {
        let objects = judge.workload.objects.values().map(|object| object.span);
        let spans: Vec<_> = objects.chain(elf.segments.iter().map(|one| one.span)).collect();
        let mut taken: Vec<Offsets> =
            banks(judge.platform, index).into_iter().map(|bank| bank.offsets).collect();
        taken.retain(|offsets| spans.iter().any(|span| span.overlaps(addresses(memory, offsets))));
        taken.sort_by_key(|offsets| offsets.start);
        return Ok(taken);
    }
    let edges = judge.survey.edges(index);
    let rest: Vec<Offsets> =
        edges.windows(2).flat_map(|pair| without(&(pair[0]..pair[1]), &moving)).collect();
    let spans = judge.workload.objects.values().map(|object| object.span);
    let fixed: Vec<_> =
        spans.filter(|&span| span.overlaps(memory.span) && !memory.span.covers(span)).collect();
    let used = judge.in_use(index, &rest)?;
    let stays = rest.into_iter().zip(used).filter(|(offsets, used)| {
        *used || fixed.iter().any(|span| span.overlaps(addresses(memory, offsets)))
    });
    Ok(stays.map(|(offsets, _)| offsets).collect())
}

fn bins<'a>(
    judge: &DesignEvaluator<'_>,
    banks: &'a [PlacementBank<'a>],
    movers: &[MovableObject],
) -> Result<Vec<Bin<'a>>> {
    let smallest = movers.iter().map(|one| one.offsets.end - one.offsets.start).min().unwrap_or(1);
    let mut bins = Vec::new();
    for banks in banks.chunk_by(|a, b| a.memory == b.memory) {
        let occupied = occupied(judge, banks[0].memory, movers)?;
        for bank in banks {
            let own_word = judge.platform.memories[bank.memory].word_bytes;
            let word = u64::from(own_word.lcm(&bank.protection.word_bytes));
            let is_home = |one: &MovableObject| {
                one.memory == bank.memory && bank.offsets.contains(&one.offsets.start)
            };
            if judge.workload.image.is_some() && movers.iter().any(is_home) {
                bins.push(Bin { bank, offsets: bank.offsets.clone(), word, is_home: true });
            }
            for free in without(&bank.offsets, &occupied) {
                let start = free.start.div_ceil(word).saturating_mul(word);
                let offsets = start..free.end / word * word;
                if offsets.end.saturating_sub(start) >= smallest {
                    bins.push(Bin { bank, offsets, word, is_home: false });
                }
            }
        }
    }
    match bins.len() {
        0 => Err(no_room(PackingFailure::Impossible)),
        1..=MAX_BINS => Ok(bins),
        count => Err(Error::new(format!(
            "free memory lies in {count} stretches, and the limit is {MAX_BINS}"
        ))
        .fix("merge ranges, or declare objects for the data that is in none")),
    }
}

/// Each mover's figures in a bank, with the lifetimes that it has now.
fn tallies(
    judge: &DesignEvaluator<'_>,
    movers: &[MovableObject],
    bank: &PlacementBank<'_>,
) -> Result<Vec<DesignTotals>> {
    let strikes = &judge.platform.memories[bank.memory].strikes;
    let cover = AppliedProtection { protection: bank.protection, strikes, ser: Some(bank.ser) };
    let mut all = Vec::new();
    for movers in movers.chunk_by(|a, b| a.memory == b.memory) {
        all.extend(judge.tally(movers[0].memory, &offsets_of(movers, movers[0].memory), cover)?);
    }
    Ok(all)
}

/// For each object, the processors whose tasks use it.
fn users(workload: &Workload) -> Vec<Vec<usize>> {
    let mut users = vec![Vec::new(); workload.objects.len()];
    let schedules = workload.modes.values().flat_map(|mode| &mode.schedules);
    for slot in schedules.flat_map(|schedule| &schedule.slots) {
        let task = &workload.tasks[slot.task];
        task.inputs
            .iter()
            .chain(&task.results)
            .for_each(|&object| users[object].push(slot.processor));
    }
    users
}

fn reaches(platform: &Platform, processor: usize, memory: usize) -> bool {
    let mut buses = platform.processors[processor].buses.iter();
    platform.buses.is_empty() || buses.any(|&bus| platform.buses[bus].memories.contains(&memory))
}

/// For each mover, the bins that are open to it, with its present one first.
fn berths(
    judge: &DesignEvaluator<'_>,
    movers: &[MovableObject],
    (bins, tallies): (&[Bin<'_>], &[Vec<DesignTotals>]),
    rules: &[DesignRule<AddressRange>],
) -> Result<Vec<Vec<BinOption>>> {
    let (platform, users) = (judge.platform, users(judge.workload));
    let of_mover = |(index, mover): (usize, &MovableObject)| {
        let own = judge.workload.objects[mover.object].span;
        let span = |bin: &Bin<'_>| addresses(&platform.memories[bin.bank.memory], &bin.offsets);
        let open = bins.iter().enumerate().filter(|(_, bin)| {
            let mut rules = rules.iter().filter(|rule| rule.span == own);
            rules.all(|rule| rule.choice.covers(span(bin)) == rule.pins)
                && (!bin.is_home || span(bin).offset_of(own.base(), 1).is_some())
                && users[mover.object].iter().all(|&user| reaches(platform, user, bin.bank.memory))
        });
        let berths = open.map(|(bin, Bin { word, .. })| {
            let rates = &tallies[bin][index].rates[0];
            let risk = if judge.aim.target.is_some() { rates.bound } else { rates.fit };
            BinOption { bin, size: own.size().next_multiple_of(*word), risk }
        });
        let mut berths: Vec<BinOption> = berths.collect();
        berths.sort_by_key(|berth| !span(&bins[berth.bin]).overlaps(own));
        Some(berths).filter(|berths| !berths.is_empty()).ok_or_else(|| {
            Error::new(format!(
                "no place is open to `{}`",
                judge.workload.object_name(mover.object)
            ))
            .fix("drop a --pin or --forbid; its tasks' processors must reach the memory too")
        })
    };
    movers.iter().enumerate().map(of_mover).collect()
}

fn no_room(misfit: PackingFailure) -> Error {
    Error::new(match misfit {
        PackingFailure::Impossible => "the objects do not fit, once each is padded to whole words",
        PackingFailure::NotFound => "the memories are so full that no placement was found",
    })
    .fix("drop a --pin or --forbid, or enlarge a memory")
}

fn seat(
    judge: &DesignEvaluator<'_>,
    mover: &MovableObject,
    (banks, bank, start): (&[PlacementBank<'_>], &PlacementBank<'_>, u64),
    tally: &DesignTotals,
) -> PlacedObject {
    let (memories, size) = (&judge.platform.memories, mover.offsets.end - mover.offsets.start);
    let span = addresses(&memories[bank.memory], &(start..start + size));
    let present = banks
        .iter()
        .find(|one| one.memory == mover.memory && one.offsets.contains(&mover.offsets.start));
    let DesignScore { fit, fit_interval, .. } = tally.score(Fit(0.0));
    PlacedObject {
        stays: judge.workload.image.is_some() && span == judge.workload.objects[mover.object].span,
        object: NamedBytes::new(
            judge.workload.object_name(mover.object),
            name_at(memories, bank.memory),
            span,
        ),
        bank: bank.name.clone(),
        present_bank: present.map(|bank| bank.name.clone()).unwrap_or_default(),
        scheme: bank.protection.scheme.name.clone(),
        fit,
        fit_interval,
    }
}
