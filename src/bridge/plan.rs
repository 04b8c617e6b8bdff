//! What `derate` asks of an attached simulator. `cpp/src/plan.c` reads it before the run starts.

use std::fmt::Write;

use crate::units::{Address, AddressRange, Time};

/// What is asked of the whole run.
#[derive(Clone, Copy, Default)]
pub(crate) struct RunOptions {
    /// Send the data of each access.
    pub(crate) values: bool,
    /// The run is compared with others, so send the accesses to targets that are not tracked too.
    pub(crate) verify: bool,
    pub(crate) scramble: bool,
    /// Take all the steps of scrambling, but with a key that changes nothing.
    pub(crate) control: bool,
    /// Tell what is printed while a target has scrambled data.
    pub(crate) printed: bool,
    /// The run will be killed, so what it prints must not wait in a buffer.
    pub(crate) unbuffered: bool,
}

/// What is asked of one memory.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct MemoryUses {
    pub(crate) sweep: bool,
    pub(crate) scramble: bool,
    /// Its initial contents may be scrambled by debug transport, or by ordinary transactions.
    pub(crate) by_debug: bool,
    pub(crate) by_transactions: bool,
}

/// The wrong bits of one byte.
#[derive(Clone, Copy)]
pub(crate) struct PlannedFlip {
    /// The byte's position among those of its fault.
    pub(crate) number: usize,
    pub(crate) bits: u8,
    /// The number of the first access that can meet them.
    pub(crate) from: u32,
    /// Whether the simulator asks before each read, and inverts them only if it is told to.
    pub(crate) asks: bool,
}

/// Has QEMU invert bits in some bytes of its guest. `cpp/qemu/flips.c` reads the same layout.
#[derive(Clone, Copy, bytemuck::NoUninit)]
#[repr(C)]
pub(crate) struct GuestFlip {
    /// The number of accesses that precede it.
    pub(crate) after: u64,
    /// Physical, or an offset in the processor's registers.
    pub(crate) address: u64,
    pub(crate) size: u32,
    pub(crate) processor: u16,
    pub(crate) is_register: bool,
    /// In each byte.
    pub(crate) bits: u8,
}

/// A number with a bit for each flag, the first lowest.
fn bits(flags: &[bool]) -> u32 {
    flags.iter().rfold(0, |bits, &flag| bits << 1 | u32::from(flag))
}

/// What the simulator is asked to do, as the lines of a text file. A `name` is that of a socket or
/// its module, or `=MEMORY`, or `*` for all.
#[derive(Default)]
pub(crate) struct ProbePlan<'a> {
    pub(super) text: String,
    /// For QEMU, in order. They go into a file of their own.
    pub(crate) guest_flips: &'a [GuestFlip],
}

impl ProbePlan<'_> {
    /// Asks for these options, and for the records that tell of overlaps and refused pointers.
    pub(crate) fn options(&mut self, options: RunOptions) {
        let RunOptions { values, verify, scramble, control, printed, unbuffered } = options;
        let options = [true, values, verify, scramble, control, printed, unbuffered];
        let _ = writeln!(self.text, "o {}", bits(&options));
    }

    /// Says that a source sees a memory at `span`, and has it moved in words of so many bytes.
    pub(crate) fn region(
        &mut self,
        name: &str,
        memory: usize,
        span: AddressRange,
        word: u32,
        uses: MemoryUses,
    ) {
        let uses = bits(&[uses.sweep, uses.scramble, uses.by_debug, uses.by_transactions]);
        let (base, size) = (span.base().0, span.size());
        let _ = writeln!(self.text, "r {memory} {base} {size} {word} {uses} {name}");
    }

    /// Says that a source sees the bytes at `home` at `span` too, as often as they fit there.
    pub(crate) fn alias(&mut self, name: &str, span: AddressRange, home: AddressRange) {
        let [base, home_base] = [span, home].map(|it| it.base().0);
        let _ = writeln!(self.text, "a {base} {} {home_base} {} {name}", span.size(), home.size());
    }

    /// Asks for the accesses of a source.
    pub(crate) fn track(&mut self, name: &str, allow_dmi: bool, count_debug_reads: bool) {
        let _ = writeln!(self.text, "t {} {name}", bits(&[true, allow_dmi, count_debug_reads]));
    }

    /// Asks for the values that are written to some bytes, at most 8.
    pub(crate) fn watch(&mut self, name: &str, watch: usize, address: Address, size: u64) {
        let _ = writeln!(self.text, "w {watch} {} {size} {name}", address.0);
    }

    pub(crate) const MAX_FLIPS: usize = 64;

    /// Has the simulator count its accesses, which `digest` and `flip` need.
    pub(crate) fn count(&mut self) {
        self.text.insert_str(0, "c\n");
    }

    /// Has the simulator hash all that is written to these bytes.
    pub(crate) fn digest(&mut self, name: &str, span: AddressRange) {
        let _ = writeln!(self.text, "d 0 {} {} {name}", span.base().0, span.size());
    }

    /// Has every read of a byte return some bits inverted, until the byte is written.
    pub(crate) fn flip(&mut self, name: &str, byte: Address, flip: PlannedFlip) {
        let PlannedFlip { number, bits, from, asks } = flip;
        let kind = if asks { 'g' } else { 'f' };
        let _ = writeln!(self.text, "{kind} {number} {} {bits} {from} {name}", byte.0);
    }

    /// Has the simulator offer a fork point before every so many accesses, which it must count.
    pub(crate) fn fork_every(&mut self, accesses: u64) {
        let _ = writeln!(self.text, "k {accesses}");
    }

    /// Tells QEMU that these addresses have upsets, or lie behind a cache.
    pub(crate) fn expose(&mut self, span: AddressRange) {
        let _ = writeln!(self.text, "x {} {} *", span.base().0, span.size());
    }

    /// Has QEMU end the run at its first jump from this time on, or in sleep at twice this time. One
    /// that `is_limit` is not given to every run of the program.
    pub(crate) fn stop_at(&mut self, time: Time, is_limit: bool) {
        let _ = writeln!(self.text, "e {} {} *", time.as_ps(), u8::from(is_limit));
    }

    /// Has QEMU empty the file that captures its output, before the guest's first instruction.
    pub(crate) fn drop_early_output(&mut self) {
        self.text.push_str("q\n");
    }

    /// Has the simulator ask a question after each write to these bytes, or else after each read.
    pub(crate) fn wait_at(&mut self, name: &str, span: AddressRange, writes: bool) {
        let (writes, base) = (u8::from(writes), span.base().0);
        let _ = writeln!(self.text, "s {writes} {base} {} {name}", span.size());
    }
}
