//! The findings about one mode's run: a simulation, a trace, firmware or an attached program.

use super::NameList;
use crate::exposure::{FirmwareRun, HalfOccupancies, ProgramExit, QemuRun, RunFlaw};
use crate::trace::AccessCounts;
use crate::units::{Clock, Duration, Fit, Ser};

findings! {
    /// An assumption about a run, which names its mode, or a sign that its figures are too low.
    enum RunFinding {
        /// The start of a run that happens once is left out.
        Warmup { mode: String, warmup: Duration } = "warmup",
        /// A trace has no stated length, so it has this one.
        TraceLength { mode: String, length: Duration } = "length",
        /// A trace counts the cycles of this clock.
        TraceClock { mode: String, clock: Clock, is_assumed: bool } = "clock",
        /// A port of a waveform is sampled.
        SampledPort { mode: String, port: String } = "signals",
        /// So many clock edges had X or Z before a port's first access.
        UnknownAtStart { mode: String, edges: u64 } = "signals",
        /// What firmware did, and which objects are its output.
        Firmware { mode: String, run: FirmwareRun, outputs: NameList } = "firmware",

        /// A run of firmware cannot stand for the product.
        Flawed(RunFlaw) = "flawed_run",
        /// Firmware writes these variables again and again, and nothing reads them.
        UnreadVariables(NameList) = "unread_variable",
        /// These inputs give firmware the same value at every load.
        ConstantInputs(NameList) = "constant_input",
        /// Firmware exits with this code, and not with 0.
        ExitCode(u32) = "exit_code",
        /// The firmware's own handler took this bad address or instruction.
        HandledFault(String) = "handled_fault",
        /// In a mode, these memories are off, and those in retention at these stated rates.
        Power { mode: String, off: NameList, retaining: Vec<(String, Option<Ser>)> } = "power",
        /// The mode turns off the memory of these objects, which are then read before any write.
        LostData(NameList) = "lost_data",
        /// These outputs are overwritten before anything reads them.
        OutputsOverwritten(NameList) = "output_overwritten",
        /// Wrong data in these objects reaches neither an output nor a failure.
        DeadEnds(NameList) = "dead_end",
        /// The run touches only a part of these objects, which carry state.
        PartialCycle(NameList) = "partial_cycle",
        /// The accesses did not repeat, so a run of this length counts as happening once.
        NoCycle(Duration) = "no_cycle",
        /// Another mode may read what this one leaves in these objects. `adds` is for this mode.
        Carried { objects: NameList, adds: Fit } = "carried",
        /// The mean numbers of live bytes in the two halves of the run differ.
        HalvesDisagree(HalfOccupancies) = "halves_disagree",
        /// So many clock edges had X or Z after a port's first access.
        UnknownSignals(u64) = "unknown_signals",
        /// The start of a waveform was not dumped.
        LateDump { undumped: Duration, length: Duration } = "late_dump",
        /// A waveform has only reads, or only writes.
        OneSided(AccessCounts) = "one_sided",
        /// A trace touches no memory.
        NoAccesses = "no_accesses",
        /// The times of some accesses were moved, to keep them in order.
        Clamped { accesses: u64, farthest: Duration, length: Duration } = "clamped",
        /// The first access of a trace comes in its second half.
        LateStart { first: Duration, length: Duration } = "late_start",
        /// The mode has a length, its trace counts cycles, and the clock is the default.
        DefaultClock(Clock) = "clock",
    }
}

findings! {
    /// What was seen of a program in another simulator.
    #[derive(PartialEq)]
    enum AttachedFinding {
        /// The program did not exit with status 0.
        ProgramEnded(ProgramExit) = "program_ended",
        /// The program ended before a mode's window did.
        ShortRun { mode: String, missed: Duration, is_cut_short: bool } = "short_run",
        /// The `when` of these tasks never held.
        UnmetWhen(NameList) = "unmet_when",
        /// These tasks look like interrupt handlers, whose return cannot be seen.
        HandlerTasks(NameList) = "handler_task",
        /// This share of the live time lies in intervals shorter than the global quantum.
        SubQuantum { share: f64, quantum: Duration, is_warning: bool } = "quantum",
        /// Target sockets that belong to no memory, each with whether it is known to have traffic.
        Untracked { sockets: Vec<(String, bool)>, in_interconnects: bool } = "untracked",
        /// DMI was refused for these memories.
        DmiRefused(NameList) = "dmi",
        /// So many transactions ended in an error.
        FailedTransactions(u64) = "failed",
        /// The program marks these modes, which the workload does not declare.
        IgnoredModes(NameList) = "modes",
        /// The program ran in QEMU.
        Qemu(QemuRun) = "qemu",
        /// So much of the run belongs to no mode.
        TimeInNoMode(Duration) = "modes",
    }
}
