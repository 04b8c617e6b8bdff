//! The findings of the audit, in words.

use crate::error::list;
use crate::finding::StreamFinding;
use crate::report::figures::{access_counts, counted, counted_were, join, some, when};
use crate::trace::audit::{
    AuditResult, Checked, GapCause, OutsideRange, RunDifference, Sweeps, UnreportedAccess,
    Verification, WrongValue,
};
use crate::units::{Address, ByteSize};

pub(super) fn message(finding: &StreamFinding) -> String {
    use StreamFinding::*;
    match finding {
        Checked { modes, audit, is_attached } => checked(modes, audit, *is_attached),
        NotCovered { memories, cause, adds } => {
            let [noun, verb] =
                if memories.len() == 1 { ["MEMORY", "IS"] } else { ["MEMORIES", "ARE"] };
            format!(
                "{noun} {} {verb} NOT COVERED: {}; the bound counts every upset in doubt as a \
                 failure, which adds {adds}{}",
                list(memories),
                sign(cause),
                remedy(cause)
            )
        }
        Outside { memories, cause, counts, adds } => {
            format!(
                "{} lie{} outside every memory ({}). {}, so the bound counts all of {} as failing, \
                 which adds {adds}{}",
                counted(counts.total() as usize, "access"),
                when(counts.total() == 1, "s"),
                access_counts(*counts).join(", "),
                sign(cause),
                list(memories),
                remedy(cause)
            )
        }
        NotEnded { cause, adds } => {
            format!(
                "{}, so the bound takes no credit and adds {adds}{}",
                sign(cause),
                remedy(cause)
            )
        }
        FurtherPrograms { count, adds } => {
            let cause = GapCause::FurtherPrograms(*count);
            message(&NotEnded { cause, adds: *adds })
        }
    }
}

fn checked(modes: &[String], audit: &AuditResult, is_attached: bool) -> String {
    let subject = format!("the stream of mode{} {}", when(modes.len() > 1, "s"), list(modes));
    let host = format!(
        " What the host reads in {} is not in it.",
        counted(audit.host_calls as usize, "semihosting call")
    );
    let debug = format!(
        " {} not counted; `count_debug_reads` changes that.",
        counted_were(audit.debug_reads, "debug read")
    );
    let host = when(audit.host_calls > 0, host) + &when(audit.debug_reads > 0, debug);
    let compared = audit.compared_reads;
    let values = format!("{} compared with what was last written", counted_were(compared, "read"))
        + &some(audit.sweeps.as_ref(), sweeps)
        + &when(audit.has_code, ", and the code's fetches were looked for");
    match (audit.checked(), &audit.verification) {
        (_, Some(verification)) => {
            format!(
                "Values and reads were checked in {subject}: {values}. {}{host}",
                scrambled(verification)
            )
        }
        (Checked::Values, _) => format!(
            "Values were checked in {subject}: {values}. Hidden reads were not looked for{}.{host}",
            when(is_attached, "; --verify does that")
        ),
        _ if audit.is_off => format!("Nothing was checked in {subject}: the audit was off.{host}"),
        _ => format!("Nothing was checked in {subject}: no value in it could be compared.{host}"),
    }
}

fn sweeps(Sweeps { count, last, memories }: &Sweeps) -> String {
    let count = counted(*count as usize, "sweep");
    format!(", as was {} in {count} by debug transport, the last at {last}", list(memories))
}

fn scrambled(verification: &Verification) -> String {
    let Verification { scrambled_bytes, plain, skipped_lines, inverts_dead } = verification;
    let parts = plain.iter().map(|(memory, bytes)| format!("{} of `{memory}`", ByteSize(*bytes)));
    let unverified = format!(" These stayed plain, and are unverified: {}.", join(parts, ", "));
    let skipped = format!(
        " {} left out, as ignored, varying from run to run, or a memory's own log.",
        counted_were(*skipped_lines, "printed line")
    );
    let how =
        if *inverts_dead { "inverted wherever it seemed dead" } else { "scrambled from the start" };
    format!("A second run had {} {how}.", ByteSize(*scrambled_bytes))
        + &when(!plain.is_empty(), unverified)
        + &when(*skipped_lines > 0, skipped)
}

/// What was seen.
fn sign(cause: &GapCause) -> String {
    use GapCause::*;
    match cause {
        Sockets(reason) => reason.clone(),
        WrongValue(wrong) => wrong_value(wrong),
        CodeNotFetched { .. } => "the ELF file has code in it that was never fetched".into(),
        Outside { ranges, .. } => {
            let first = ranges.iter().min_by_key(|range| range.time);
            format!("The first is {}. Any of them may be to a mirror", some(first, first_access))
        }
        Beyond(range) => format!(
            "The first is {}, which the memory's own port served although that is past its size. \
             It is a mirror",
            first_access(range)
        ),
        SeparateTargets(sockets) => {
            format!(
                "{} are separate targets, which may be banks with cells of their own",
                list(sockets)
            )
        }
        Parked { process, socket, time } => format!(
            "`{process}` asked `{socket}` for DMI at {time}, was refused, and made no further \
             access, so it has probably parked"
        ),
        HiddenRead(difference) => format!(
            "with the contents scrambled behind the probe, {}, so something reads them unseen",
            run_difference(difference)
        ),
        DeadRead(difference) => format!(
            "with each byte inverted while it seems dead, {}, so something reads it unseen",
            run_difference(difference)
        ),
        Unreported(UnreportedAccess::PageTables(at)) => format!(
            "the instruction at {} switches an MMU on, and QEMU does not report its reads of the \
             page tables",
            Address(*at)
        ),
        Unreported(UnreportedAccess::DevicePointer(at)) => format!(
            "the device register at {} is given an address in SRAM, and QEMU does not report DMA",
            Address(*at)
        ),
        Unreported(UnreportedAccess::ExceptionFrame(at)) => format!(
            "the processor comes to {} with an exception frame that derate cannot follow, such as \
             one between security states",
            Address(*at)
        ),
        NotRepeatable(difference) => format!(
            "a scrambled run can show nothing, because in a second plain run {}",
            run_difference(difference)
        ),
        NothingScrambled => "no byte could be scrambled, so no read is verified".into(),
        ProgramFailed => "the program failed".into(),
        Interrupted => "the run was interrupted before a window of its mode was over".into(),
        FurtherPrograms(count) => {
            format!("{} processes made accesses, and only the first counts", u64::from(*count) + 1)
        }
        StillRunning => "a process that the program had forked was still running".into(),
        Vanished => "the simulator did not exit, although the command that started it did".into(),
        HiddenStatus(status) => {
            format!("the simulator exited with status {status}, which its command did not pass on")
        }
    }
}

fn first_access(range: &OutsideRange) -> String {
    format!("to {}{}", Address(range.first), some(range.time, |time| format!(" at {time}")))
}

fn wrong_value(wrong: &WrongValue) -> String {
    let WrongValue { address, time, expected, found, by_sweep, count, .. } = *wrong;
    format!(
        "at {time}, {} {found:#04x} at {}, where the stream had left {expected:#04x} ({} in all)",
        if by_sweep { "a sweep by debug transport found" } else { "a read returned" },
        Address(address),
        counted(count as usize, "wrong word"),
    )
}

fn run_difference(difference: &RunDifference) -> String {
    match difference {
        RunDifference::Traffic(time) => format!("the program's transactions differ after {time}"),
        RunDifference::Hang => "the program does not end".into(),
        RunDifference::Ending(ending) => format!("the program {ending}"),
        RunDifference::Printed { expected, found } => {
            format!("the program prints {found:?} in place of {expected:?}")
        }
    }
}

/// What closes the gap, as the end of a warning. It is empty where the sign says so itself.
fn remedy(cause: &GapCause) -> String {
    use GapCause::*;
    const POINTER: &str = "Have every model use the socket: turn its DMI or direct access off";
    const DECLARE: &str = "Declare what a device or an MMU reads as an object with `output = \
                           \"each-write\"`";
    let text = match cause {
        Sockets(_) | ProgramFailed => return String::new(),
        WrongValue(self::WrongValue { mirror_distance: Some(bytes), .. }) => format!(
            "That value had been written {bytes:#x} bytes away, so this may be a mirror: if the \
             memory is only that large, write `size = {bytes:#x}`, and its present size as \
             `decoded_size`. If not, something writes to it \
             unseen"
        ),
        WrongValue(_) => "Something writes to it unseen, such as DMA or a model with a pointer, \
                          or records are lost or misread. Declare a peripheral's registers \
                          `immune`. For a waveform, check `read_latency` and the polarities, and \
                          declare every port. Give --no-audit only if the model holds no data"
            .into(),
        CodeNotFetched { has_entry } => {
            let uncalled = ". If that code is never called, record a run that calls it";
            format!("{POINTER}, or trace the fetches too{}", when(!has_entry, uncalled))
        }
        HiddenRead(difference) => {
            let is_line = matches!(difference, RunDifference::Printed { .. });
            format!(
                "{POINTER}. If one reads by debug transport, set `count_debug_reads`{}",
                when(is_line, ". If that line is only a log or the time, give --verify-ignore")
            )
        }
        DeadRead(_) => DECLARE.into(),
        Unreported(_) => format!("{DECLARE}; then --verify shows that nothing else is read"),
        Outside { ranges, socket } => format!(
            "If they are, add the mirror's base to that memory's `aliases`, or give its `bit_band`. \
             If not, paste these lines into the platform file, with a `ser` in place of \
             `immune` for an SRAM{}",
            join(ranges.iter().map(|range| declaration(range, socket.as_deref())), "")
        ),
        Beyond(range) => format!(
            "If the memory ignores upper address bits, give it `decoded_size = {:#x}`. If it is \
             really larger, write this in its table\nsize = {:#x}",
            range.span.end.checked_next_power_of_two().unwrap_or(range.span.end),
            range.span.end
        ),
        SeparateTargets(sockets) => format!(
            "Give the memory a `bank_stride`, and under `banks` a table for each with its `socket`; \
             or name the socket of the bus in front of them, with its `socket_base`; or write \
             `ports = {}` if they are ports to the same cells",
            sockets.len()
        ),
        Parked { .. } => "Turn DMI off in that model, or set `allow_dmi` and have it report \
                          through derate::DirectAccesses"
            .into(),
        NotRepeatable(_) => "Take away what it does by chance or by the clock on the wall, and \
                             give it its input from a file"
            .into(),
        NothingScrambled => "A simulator on the C interface must call derate_scramble(), and a \
                             ROM or a memory with `allow_dmi` cannot be scrambled"
            .into(),
        Interrupted => "Let the program end, or give the mode a `duration` that it reaches".into(),
        FurtherPrograms(_) => "Attach to one simulation at a time".into(),
        StillRunning => "Have the program wait for it".into(),
        HiddenStatus(_) => "Have the simulator exit with 0 if that end is normal".into(),
        Vanished => "Start the simulator itself, or have the script pass on how it ends".into(),
    };
    format!(". {text}")
}

/// The table that declares a range, on lines of its own.
fn declaration(range: &OutsideRange, socket: Option<&str>) -> String {
    let (OutsideRange { span, base, .. }, size) = (range, range.span.range().size());
    // TOML's integers end at 2^63, and a string can hold any address.
    let number = |value: u64| match i64::try_from(value) {
        Ok(_) => format!("{value:#x}"),
        Err(_) => format!("\"{value:#x}\""),
    };
    let socket = some(socket, |name| {
        format!("\nsocket = {}\nsocket_base = {}", toml::Value::from(name), number(span.start))
    });
    let [base_text, size] = [*base, size].map(number);
    format!("\n[memories.at_{base:x}]\nbase = {base_text}\nsize = {size}\nimmune = true{socket}")
}
