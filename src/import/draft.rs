//! A design, as far as another tool's files describe it. The readers fill it in, and `platform` and
//! `workload` write it out.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxHashMap;

use super::notes::Notes;
use super::one_too_many;
use super::peripherals::DraftPeripheral;
use crate::error::{Error, Result};
use crate::file::text::printable;
use crate::spec::platform::MAX_ALIASES;
use crate::units::{Address, AddressRange, Clock, Duration};

pub(super) const PLACEHOLDER_CLOCK: Clock = Clock::from_hz(100_000_000);
/// The memory that stands for a core's registers.
pub(super) const CORE_REGISTERS: &str = "registers";
/// As many as a platform may have.
pub(super) const MAX_MEMORIES: usize = 1024;

#[derive(Default)]
pub(crate) struct Draft {
    /// The names of the files.
    pub(super) origins: Vec<String>,
    pub(super) memories: Vec<DraftMemory>,
    pub(super) processors: Vec<DraftProcessor>,
    /// A core for firmware, and the peripherals that it uses.
    pub(super) core: Option<DraftCore>,
    pub(super) peripherals: Vec<DraftPeripheral>,
    /// Parts that have upsets, and that the analysis does not cover.
    pub(super) outside: Vec<String>,
    /// Absent if the files describe hardware alone.
    pub(super) software: Option<DraftSoftware>,
    /// How many times faster than in the files every clock runs.
    pub(super) speed: u64,
    pub(crate) notes: Notes,
}

pub(super) struct DraftMemory {
    pub(super) name: String,
    pub(super) span: AddressRange,
    /// Further bases of the same cells.
    pub(super) aliases: Vec<Address>,
    pub(super) word_bits: Option<u64>,
    pub(super) immune: bool,
    /// Cycles of this clock.
    pub(super) latency: Option<(u64, Clock)>,
}

pub(super) struct DraftCore {
    pub(super) isa: Option<&'static str>,
    pub(super) priority_bits: Option<u64>,
}

pub(super) struct DraftProcessor {
    pub(super) name: String,
    pub(super) clock: Clock,
}

#[derive(Default)]
pub(super) struct DraftSoftware {
    pub(super) objects: Vec<DraftObject>,
    /// The most urgent first. A task waits only for those before it, so none can deadlock.
    pub(super) tasks: Vec<DraftTask>,
    pub(super) preemptive: bool,
    pub(super) rate_monotonic: bool,
}

pub(super) struct DraftObject {
    pub(super) name: String,
    pub(super) size: u64,
    pub(super) memory: usize,
    pub(super) is_output: bool,
}

#[derive(Default)]
pub(super) struct DraftTask {
    pub(super) name: String,
    /// The task or interrupt routine of which it is a step.
    pub(super) process: String,
    pub(super) processor: usize,
    pub(super) period: Duration,
    pub(super) offset: Duration,
    pub(super) priority: i64,
    pub(super) cycles: u64,
    /// By object.
    pub(super) reads: IndexMap<usize, DraftTransfer>,
    pub(super) writes: IndexMap<usize, DraftTransfer>,
    /// Objects for whose writer it does not wait.
    pub(super) previous: Vec<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct DraftTransfer {
    /// After the task's cycles, and not before them.
    pub(super) at_end: bool,
    pub(super) times: u64,
}

/// Gives each thing of one kind a name of its own that a platform or workload allows.
#[derive(Default)]
pub(super) struct UniqueNames {
    taken: IndexSet<String>,
    /// How often each has been asked for.
    counts: FxHashMap<String, u64>,
}

impl UniqueNames {
    pub(super) fn unique(&mut self, wanted: &str) -> String {
        let wanted = printable(wanted.trim().trim_start_matches('('));
        let wanted = match &wanted[..wanted.floor_char_boundary(180)] {
            "" => "unnamed",
            wanted => wanted,
        };
        let count = self.counts.entry(wanted.to_owned()).or_default();
        loop {
            *count += 1;
            let name = if *count == 1 { wanted.to_owned() } else { format!("{wanted}_{count}") };
            if self.taken.insert(name.clone()) {
                return name;
            }
        }
    }
}

impl DraftMemory {
    pub(super) fn new(name: &str, span: AddressRange) -> Self {
        let aliases = Vec::new();
        Self { name: name.to_owned(), span, aliases, word_bits: None, immune: false, latency: None }
    }

    /// Its own addresses, and those of each alias.
    pub(super) fn spans(&self) -> impl Iterator<Item = AddressRange> {
        let aliases =
            self.aliases.iter().filter_map(|&base| AddressRange::new(base, self.span.size()));
        aliases.chain([self.span])
    }

    pub(super) fn is_named_like_ram(&self) -> bool {
        const PARTS: [&str; 10] =
            ["ram", "cache", "buf", "tcm", "spr", "lmu", "shadow", "copy", "stack", "heap"];
        // The `ram` in these words says nothing of the memory.
        let name = self.name.to_lowercase().replace("program", " ").replace("param", " ");
        PARTS.iter().any(|part| name.contains(part))
    }

    /// Whether its name suggests flash or ROM, as `PROGRAM_FLASH` and `pfls0` do, and `flash_buf`
    /// does not.
    fn is_named_like_rom(&self) -> bool {
        const WORDS: [&str; 7] = ["otp", "nvm", "efuse", "fls", "pfls", "dfls", "xip"];
        let is_rom = |word: &str| {
            WORDS.contains(&word)
                || word.contains("flash")
                || (word.ends_with("rom") && word != "from")
        };
        let name = self.name.to_lowercase();
        !self.is_named_like_ram() && name.split(|letter: char| !letter.is_alphabetic()).any(is_rom)
    }

    /// Makes it immune if its name suggests flash or ROM and the file does not say that it
    /// `is_writable`. Where the two signs disagree, it stays SRAM, and that is noted.
    ///
    /// Neither a linker script nor IP-XACT tells flash from SRAM. Being read-only is not enough,
    /// since code may run from read-only SRAM.
    pub(super) fn with_kind(self, is_writable: Option<bool>, notes: &mut Notes) -> Self {
        let is_named_like_rom = self.is_named_like_rom();
        let doubt = match is_writable {
            Some(true) if is_named_like_rom => {
                Some("although named like flash, since it is writable")
            }
            Some(false) if !is_named_like_rom => {
                Some("although read-only, since it is not named like flash")
            }
            _ => None,
        };
        doubt.iter().for_each(|doubt| notes.assume(&format!("SRAM, {doubt}"), &self.name));
        Self { immune: is_named_like_rom && is_writable != Some(true), ..self }
    }
}

impl Draft {
    pub(super) fn example() -> Self {
        let span = AddressRange::between(Address(0x2000_0000), Address(0x2001_0000));
        let mut draft = Self { memories: vec![DraftMemory::new("sram", span)], ..Self::default() };
        draft.notes.assume("a memory of 64 KiB", "sram");
        draft
    }

    pub(super) fn add_memory(&mut self, memory: DraftMemory) -> Result<()> {
        if self.memories.len() == MAX_MEMORIES {
            return Err(Error::new(one_too_many("a platform", MAX_MEMORIES, "memories"))
                .fix("import a part of the design"));
        }
        self.memories.push(memory);
        Ok(())
    }

    /// Of memories that share an address, keeps the one that has upsets, or else the larger.
    pub(super) fn drop_overlaps(&mut self) {
        let mut ranked = Vec::from_iter(std::mem::take(&mut self.memories).into_iter().enumerate());
        ranked.sort_by_key(|(_, memory)| (memory.immune, !memory.span.size()));
        let mut kept: Vec<(usize, DraftMemory)> = Vec::new();
        for (place, memory) in ranked {
            match kept.iter().find(|(_, other)| other.span.overlaps(memory.span)) {
                Some((_, other)) => {
                    let how = if other.span.covers(memory.span) { "within" } else { "partly in" };
                    self.notes.leave_out(&format!("lies {how} `{}`", other.name), &memory.name);
                }
                None => kept.push((place, memory)),
            }
        }
        kept.sort_by_key(|(place, _)| *place);
        self.memories = kept.into_iter().map(|(_, memory)| memory).collect();
        self.drop_clashing_aliases();
    }

    /// Leaves out each alias that shares an address with a memory or with another alias. Two cores
    /// may each see their own memory at the same address, which then stands for neither.
    fn drop_clashing_aliases(&mut self) {
        let mut taken = Vec::new();
        for DraftMemory { span, aliases, .. } in &mut self.memories {
            aliases.sort();
            aliases.dedup();
            aliases.retain(|&base| base != span.base());
            let kept = aliases.iter().take(MAX_ALIASES);
            taken.extend(
                kept.filter_map(|&base| AddressRange::new(base, span.size())).chain([*span]),
            );
        }
        for DraftMemory { name, span, aliases, .. } in &mut self.memories {
            for (position, base) in std::mem::take(aliases).into_iter().enumerate() {
                let alias = AddressRange::new(base, span.size()).filter(|_| position < MAX_ALIASES);
                let is_alone =
                    |own: AddressRange| taken.iter().filter(|it| it.overlaps(own)).nth(1).is_none();
                match alias.is_some_and(is_alone) {
                    true => aliases.push(base),
                    false => {
                        let remark =
                            format!("the alias at {base}, where there is no room for it alone, of");
                        self.notes.leave_out(&remark, name);
                    }
                }
            }
            if !aliases.is_empty() {
                self.notes
                    .assume("each alias shows the whole memory, and to every initiator", name);
            }
        }
    }

    /// Notes what is assumed of the core and the peripherals.
    pub(super) fn note_peripherals(&mut self) {
        let notes = &mut self.notes;
        notes.assume(
            &format!("a core at {PLACEHOLDER_CLOCK}, whose registers have the placeholder's rate"),
            "core",
        );
        for DraftPeripheral { name, registers, interrupts, .. } in &self.peripherals {
            if registers.iter().any(|register| register.is_input) {
                notes.assume(
                    "bits that only the hardware writes keep their values from reset, in",
                    name,
                );
            }
            for register in registers.iter().filter(|register| !register.ready.is_empty()) {
                notes.assume(
                    "ready bits, by the names of their fields, in",
                    &format!("{name}.{}", register.name),
                );
            }
            if !interrupts.is_empty() {
                notes
                    .leave_out("interrupts, since the file does not tell when they come, of", name);
            }
        }
    }

    /// Fills in what no file has given.
    pub(super) fn complete(&mut self) {
        let (mut names, notes) = (UniqueNames::default(), &mut self.notes);
        self.speed = 1;
        self.core.iter().for_each(|_| _ = names.unique(CORE_REGISTERS));
        for memory in &mut self.memories {
            memory.name = names.unique(&memory.name);
            if memory.immune {
                notes.assume("flash or ROM, with no upsets", &memory.name);
                continue;
            }
            notes.assume("SRAM with no ECC, at a placeholder of 1000 FIT/Mbit", &memory.name);
            if memory.word_bits.is_none() {
                notes.assume("words of 32 bits", &memory.name);
            }
        }
        if self.processors.is_empty() {
            let (name, clock) = ("cpu".to_owned(), PLACEHOLDER_CLOCK);
            notes.assume(&format!("one processor at {clock}"), &name);
            self.processors.push(DraftProcessor { name, clock });
        }
        if self.software.is_none() {
            let remark = "the workload is an example, so its figures say nothing of your design";
            notes.assume(remark, "");
        }
    }

    /// The largest share of its time for which a processor computes, at the files' own clocks.
    pub(crate) fn highest_load(&self) -> f64 {
        let mut loads = vec![0.0; self.processors.len()];
        for task in self.software.iter().flat_map(|software| &software.tasks) {
            let hertz = self.processors[task.processor].clock.as_hz() as f64;
            loads[task.processor] += task.cycles as f64 / hertz / task.period.as_seconds();
        }
        loads.into_iter().fold(0.0, f64::max)
    }

    /// About how many jobs and accesses there are in the longest period.
    pub(crate) fn work(&self) -> f64 {
        let Some(software) = &self.software else { return 0.0 };
        let longest = software.longest_period().as_seconds();
        let work = software.tasks.iter().map(|task| {
            let accesses = task.reads.iter().chain(&task.writes).map(|(&object, transfer)| {
                software.objects[object].size.div_ceil(4) as f64 * transfer.times as f64
            });
            (1.0 + accesses.sum::<f64>()) * longest / task.period.as_seconds()
        });
        work.sum()
    }

    pub(crate) fn set_speed(&mut self, speed: u64) {
        self.speed = speed;
    }
}

impl DraftSoftware {
    pub(super) fn longest_period(&self) -> Duration {
        self.tasks.iter().map(|task| task.period).max().unwrap_or_default()
    }
}
