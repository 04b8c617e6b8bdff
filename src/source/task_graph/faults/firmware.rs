//! Judges what leaves a core that shares the kernel, other than through the memories: what it
//! prints, its exit code, and its stores to the peripherals that the platform describes.
//!
//! To the injector, each function of the firmware is a task like a C++ model, which may keep wrong
//! data for as long as it likes.

use crate::cpu::Machine;
use crate::source::fault::Outcome;

/// The outcome so far, given the golden run's core at its `last`. A run that `is_over` has reached
/// the same time.
pub(super) fn judge(core: &Machine, last: &Machine, is_over: bool) -> Outcome {
    let (board, [sent, all_sent]) = (&core.board, [core, last].map(|it| it.hart.outside.output));
    let [printed, all_printed] =
        [core, last].map(|it| if board.prints_result() { &it.output.printed[..] } else { &[] });
    let [exit, right_exit] =
        [core, last].map(|it| it.exit_code().filter(|_| board.is_exit_code_output()));
    let is_wrong = !all_printed.starts_with(printed)
        || (sent.stores >= all_sent.stores && sent != all_sent)
        || (exit.is_some() && exit != right_exit);
    let is_complete =
        (printed.len(), sent.stores, exit) == (all_printed.len(), all_sent.stores, right_exit);
    let has_trapped = core.hart.first_fault.is_some() && last.hart.first_fault.is_none();
    match (is_wrong, is_complete || !is_over) {
        (false, true) => Outcome::Masked,
        _ if has_trapped => Outcome::Crash,
        (false, false) if core.stop.is_none() => Outcome::Late,
        _ => Outcome::Sdc,
    }
}

/// The same beside the golden run's core at the same time, for a run that its horizon may stop
/// early. Only as many stores can be compared.
pub(super) fn judge_unfinished(core: &Machine, then: &Machine) -> Outcome {
    let [sent, right] = [core, then].map(|it| it.hart.outside.output);
    if sent.stores == right.stores && sent != right { Outcome::Sdc } else { Outcome::Masked }
}
