//! The findings about one run, in words.

use crate::error::list;
use crate::exposure::{FirmwareRun, QemuRun};
use crate::finding::{AttachedFinding, RunFinding};
use crate::report::figures::{access_counts, counted, counted_were, join, percent, some, when};
use crate::units::{Address, Ser, significant};

pub(super) fn run(finding: &RunFinding) -> String {
    use RunFinding::*;
    match finding {
        Warmup { mode, warmup } => {
            format!("Mode `{mode}` leaves out {warmup}; bytes touched only then count as unused.")
        }
        TraceLength { mode, length } => {
            format!("Mode `{mode}` happens once, and ends after {length}.")
        }
        TraceClock { mode, clock, is_assumed } => {
            let remedy = when(*is_assumed, " (assumed; set --clock)");
            format!("Mode `{mode}` counts cycles of a {clock} clock{remedy}.")
        }
        Power { mode, off, retaining } => {
            let off = off.iter().map(|name| format!("{name} is off"));
            let rate = |ser: &Option<Ser>| some(*ser, |ser| format!(" at {ser}"));
            let retaining =
                retaining.iter().map(|(name, ser)| format!("{name} is in retention{}", rate(ser)));
            format!(
                "In mode `{mode}`, {}; no scrubber runs there.",
                join(off.chain(retaining), ", ")
            )
        }
        LostData(objects) => format!(
            "it turns off the memory of {}, whose lost contents are then read, so those count as \
             if it stayed on; keep it in `retention`, or declare the data `reloaded` if it is",
            list(objects)
        ),
        SampledPort { mode, port } => format!("Mode `{mode}` samples {port}."),
        UnknownAtStart { mode, edges } => format!(
            "In mode `{mode}`, {edges} edges with X or Z before a port's first access are idle."
        ),
        Firmware { mode, run, outputs } => {
            let FirmwareRun { instructions, cycles, printed_bytes, .. } = run;
            let end = run.exit_code.map_or("is cut off".into(), |it| format!("exits with {it}"));
            let default = when(outputs.is_empty(), "what it prints, and its exit code");
            let stores = some(run.peripheral_stores.zip(run.peripheral_extent), |(count, ends)| {
                let [low, high] = ends.map(|address| Address(address.into()));
                format!(
                    " It also makes {} to peripherals, at {low}{}; each is an output (for \
                     plain memory, set `peripheral = false`).",
                    counted(count as usize, "store"),
                    when(low != high, format!(" to {high}"))
                )
            });
            format!(
                "Mode `{mode}` runs {instructions} instructions in {cycles} cycles, prints \
                 {printed_bytes} bytes, and {end}. Its output is {}{default}.{stores}",
                list(outputs)
            )
        }
        Flawed(flaw) => format!("NO VERDICT IS POSSIBLE: {}; {}", flaw.cause(), flaw.remedy()),
        UnreadVariables(names) => format!(
            "the program keeps overwriting {} with no read between, and wrong values that are \
             overwritten count as harmless; if each leaves the system, name that variable in \
             `firmware.each_write`",
            list(names)
        ),
        ConstantInputs(names) => format!(
            "the input {} never changes, so the program may use only a part of its tables and code, \
             and the rest counts as harmless; give it a `file` of real values, or acknowledge \
             that it is constant",
            list(names)
        ),
        ExitCode(code) => {
            format!("the program exits with {code} when it has no fault; is that its right result?")
        }
        HandledFault(fault) => format!("{fault}; the program's own handler takes that"),
        OutputsOverwritten(objects) => format!(
            "the output {} is overwritten with no read between; if every value leaves the chip, \
             write `output = \"each-write\"`",
            list(objects)
        ),
        DeadEnds(objects) => format!(
            "wrong data in {} reaches neither an output nor a failure, and counts as harmless; is \
             an `output = true` missing?",
            list(objects)
        ),
        PartialCycle(objects) => format!(
            "the run touches only part of {}; if that part moves on, as in a delay line, the \
             figure is far too low, so record whole cycles",
            list(objects)
        ),
        NoCycle(length) => format!(
            "its accesses take too long to repeat, so {length} was recorded as happening once; a \
             `duration` sets that length"
        ),
        Carried { objects, adds } => format!(
            "another mode may read what this one leaves in {}, which adds {adds} to this mode's \
             bound; declare such objects `retained` or `reloaded`",
            list(objects)
        ),
        HalvesDisagree(halves) => {
            let [first, second] = [halves.first, halves.second].map(significant);
            format!(
                "the run's halves disagree: on average {first} bytes are live in the first and \
                 {second} in the second; if it should be steady, add a `warmup` or run for longer"
            )
        }
        UnknownSignals(edges) => {
            format!("{edges} clock edges had X or Z on a port, and count as no access")
        }
        LateDump { undumped, length } => format!(
            "the first {undumped} of {length} were not dumped, and count as idle; leave them out \
             with --warmup"
        ),
        OneSided(counts) => {
            let [reads, writes, _] = access_counts(*counts);
            format!("the waveform shows {reads} and {writes}; check which signals are active low")
        }
        NoAccesses => "its trace touches no memory".into(),
        Clamped { accesses, farthest, length } => format!(
            "{} out of order or late, and moved by up to {farthest} in a run of {length}",
            counted_were(*accesses, "access")
        ),
        LateStart { first, length } => format!(
            "the run counts from time 0, but its first access comes at {first} of {length}; leave \
             that out with --warmup"
        ),
        DefaultClock(clock) => format!(
            "the trace counts cycles, and every figure rests on an assumed clock of {clock}; give \
             the mode a `clock`"
        ),
    }
}

pub(super) fn attached(finding: &AttachedFinding) -> String {
    use AttachedFinding::*;
    match finding {
        ProgramEnded(exit) => format!("the program {exit}"),
        ShortRun { mode, missed, is_cut_short } => {
            let rest = if *is_cut_short { "it was cut short" } else { "the rest counts as idle" };
            format!("mode `{mode}`: the run ended {missed} before its window did, so {rest}")
        }
        UnmetWhen(tasks) => {
            format!("the `when` of {} never held; check its address and value", list(tasks))
        }
        HandlerTasks(tasks) => format!(
            "a return from {} cannot be seen, so the accesses of the interrupted task count as the \
             handler's until the next switch; remove that `when`, or give the handler the worst \
             probabilities of any task",
            list(tasks)
        ),
        SubQuantum { share, quantum, is_warning } => format!(
            "{} of the live time lies in intervals shorter than the quantum of {quantum}{}",
            percent(*share),
            if *is_warning { ", which blurs them; shorten the quantum" } else { "." }
        ),
        Untracked { sockets, in_interconnects } => {
            let named = |(name, busy): &_| format!("`{name}`{}", when(*busy, " (with traffic)"));
            let sockets = join(sockets.iter().map(named), ", ");
            match in_interconnects {
                true => format!("Not tracked, in modules that are initiators too: {sockets}."),
                false => format!("Targets that are not tracked: {sockets}."),
            }
        }
        DmiRefused(memories) => {
            format!("DMI was refused for {}, which may change the timing.", list(memories))
        }
        FailedTransactions(n) => format!("{n} transactions ended in an error, and are left out."),
        IgnoredModes(all) => format!("Markers are ignored for the undeclared modes {}.", list(all)),
        Qemu(QemuRun { version, instruction, has_registers, was_stopped }) => format!(
            "QEMU {version} ran the program{}. Each instruction takes {instruction} (-icount), \
             several processors take turns, and time passes in sleep. {}",
            when(*was_stopped, " until every mode's window was over"),
            match has_registers {
                true =>
                    "The general registers count as read all the time, and no others are struck.",
                false => "No register is struck.",
            }
        ),
        TimeInNoMode(time) => format!("{time} of the run belong to no mode, and are left out."),
    }
}
