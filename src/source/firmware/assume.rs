//! Assumes a platform for an ELF file that comes without one.
//!
//! It starts with SRAM wherever the file loads anything, and runs the program. Whenever a load or a
//! store misses near a memory or the stack pointer, that memory grows and the run goes on.

use std::ops::Range;
use std::path::Path;

use super::FirmwareProgram;
use super::stack::StackWatch;
use crate::cpu::{Exception, ExceptionCause, Machine, StopReason};
use crate::elf::Elf;
use crate::error::{Error, Result};
use crate::source::{System, check_platform};
use crate::spec::platform::Isa;
use crate::spec::workload::{FirmwareOverrides, HEAP_END, HEAP_START, RtosNames};
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::{AddressRange, ByteSize, Ser};

const PAGE: u64 = 4096;
/// An address this near to a memory, or to the stack pointer, is memory too. Any other is a bug,
/// or a device of which nothing is known.
const NEAR: u64 = 1 << 20;
const MAX_BYTES: u64 = 1 << 28;
const MAX_MEMORIES: usize = 64;

/// The address ranges of the memories, in whole pages and ascending.
struct AssumedMemories(Vec<Range<u64>>);

impl AssumedMemories {
    fn of(elf: &Elf) -> Self {
        let heap = elf.label(HEAP_START).zip(elf.label(HEAP_END));
        let heap = heap.map(|(start, end)| AddressRange::between(start, end));
        let spans = elf.segments.iter().flat_map(|segment| [segment.span, segment.physical]);
        let spans = spans.chain(elf.sections.iter().map(|section| section.span));
        let mut memories = Self(Vec::new());
        for span in spans.chain(heap.filter(|heap| heap.size() <= MAX_BYTES / 2)) {
            memories.add(span.base().0..span.end().0);
        }
        memories
    }

    fn add(&mut self, bytes: Range<u64>) {
        let pages = bytes.start / PAGE * PAGE..bytes.end.min(1 << 32).next_multiple_of(PAGE);
        self.0.extend((!bytes.is_empty() && !pages.is_empty()).then_some(pages));
        self.0.sort_by_key(|range| range.start);
        self.0.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
    }

    /// Takes in an address that the program has asked for, if that is near enough.
    fn grow(&mut self, address: u64, sp: u64) -> bool {
        let near = |range: &&Range<u64>| (range.start..range.end + NEAR).contains(&address);
        let below = |range: &&Range<u64>| {
            (range.start.saturating_sub(NEAR)..range.start).contains(&address)
        };
        // Growing by a share of its size keeps the number of steps small.
        let step = |range: &Range<u64>| (range.end - range.start) / 16;
        let bytes = match (self.0.iter().find(below), self.0.iter().rfind(near)) {
            _ if address < PAGE || address + 4 >= 1 << 32 => return false,
            (Some(above), _) if address.abs_diff(sp) < NEAR => {
                address.saturating_sub(step(above)).max(PAGE)..above.start
            }
            _ if address.abs_diff(sp) < NEAR => address.min(sp).max(PAGE)..address.max(sp) + 4,
            (_, Some(under)) => under.end..address + 4 + step(under),
            _ => return false,
        };
        let before = self.bytes();
        self.add(bytes);
        self.bytes() > before
    }

    fn bytes(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    fn platform(&self, isa: Isa, ser: Ser, source: &str) -> Result<Platform> {
        if self.bytes() > MAX_BYTES || self.0.len() > MAX_MEMORIES {
            let (bytes, count, most) = (ByteSize(self.bytes()), self.0.len(), ByteSize(MAX_BYTES));
            let cause = format!(
                "the program needs {bytes} in {count} memories, and an assumed platform has at \
                 most {most} in {MAX_MEMORIES}"
            );
            return Err(Error::new(cause).fix("give a platform that declares its memories"));
        }
        let rate = format!("ser = \"{} FIT/Mbit\"\nser_source = \"{source}\"", ser.fit_per_mbit());
        let core = "format = 1\n\n[cores.cpu]\nclock = \"100 MHz\"\nregisters = \"registers\"\n";
        let memories = self.0.iter().map(|it| (format!("ram_{:08x}", it.start), it.clone()));
        let memories =
            memories.chain([("registers".into(), 1 << 32..(1 << 32) + isa.register_bytes())]);
        let tables = memories.map(|(name, Range { start, end })| {
            format!("\n[memories.{name}]\nbase = {start:#x}\nsize = {}\n{rate}\n", end - start)
        });
        let text = core.to_owned() + &String::from_iter(tables);
        let mut platform =
            check_platform(&TomlFile::new(Path::new("the assumed platform"), &text)?)?;
        platform.from_firmware = true;
        Ok(platform)
    }
}

/// Runs the program to find its memories and its stack. `source` says where the rate comes from.
pub(crate) fn assume(given: &mut FirmwareOverrides, ser: Ser, source: &str) -> Result<Platform> {
    let elf = given.elf.clone().expect("there is a file to assume it for");
    let isa = Isa::of(&elf)?;
    let (mut memories, mut watch) = (AssumedMemories::of(&elf), StackWatch::new(&elf, isa));
    let (outputs, rtos) = (Vec::new(), RtosNames::Unwanted);
    let bare = FirmwareOverrides { outputs, rtos, stack: Some(None), ..given.clone() };
    let mut earlier: Option<Machine> = None;
    loop {
        let platform = memories.platform(isa, ser, source).map_err(|error| elf.blame(error))?;
        let workload = Workload::assumed_with(&bare, &platform)?;
        let system = System::new(platform, workload)?;
        let program = FirmwareProgram::new(&system, &system.workload.modes[0])?;
        let mut machine = program.reset()?;
        if let Some(earlier) = earlier.take() {
            machine.space.adopt(&earlier.space);
            (machine.hart, machine.output) = (earlier.hart, earlier.output);
        }
        machine.is_strict = true;
        let result = program.advance(&mut machine, u64::MAX, &mut watch);
        let Some(StopReason::Faulted(Exception { cause, value, .. })) = machine.stop else {
            given.stack = Some(watch.seen());
            return result.map(|_| system.platform.clone());
        };
        let is_access = matches!(cause, ExceptionCause::Load | ExceptionCause::Store);
        let (before, address) = (memories.bytes(), u64::from(value));
        memories.add(program.board.heap.start.into()..machine.heap_end().into());
        let mut pointers = isa.stack_pointers().iter().map(|&it| machine.hart.x[usize::from(it)]);
        let has_grown =
            memories.bytes() > before || pointers.any(|sp| memories.grow(address, sp.into()));
        if !(is_access && has_grown) {
            // The program may have a handler for this exception, which an ordinary run finds out.
            return Ok(system.platform.clone());
        }
        earlier = Some(machine);
    }
}
