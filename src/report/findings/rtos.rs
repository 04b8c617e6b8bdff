//! What is known of a program's RTOS, in words.

use crate::report::figures::counted;
use crate::spec::workload::{RtosGap, RtosLayout};

fn kernel(layout: &RtosLayout) -> &str {
    layout.kernel.as_deref().unwrap_or("the workload's `rtos`")
}

pub(super) fn threads(layout: &RtosLayout) -> String {
    format!(
        "The tasks are the interrupt handlers and the {} of {}. A function counts for whichever of \
         them calls it, unless the workload names it.",
        counted(layout.threads.len(), "thread"),
        kernel(layout)
    )
}

pub(super) fn gaps(layout: &RtosLayout) -> String {
    let causes = Vec::from_iter(layout.gaps.iter().map(|gap| match gap {
        RtosGap::SeveralCores => "it schedules several cores, so functions are the tasks",
        RtosGap::BigEndian => "it is big-endian, so functions are the tasks",
        RtosGap::NoPointer => "no symbol tells which thread runs, so functions are the tasks",
        RtosGap::NoThreads => "no thread was seen to run, so functions are the tasks",
        RtosGap::NoNames => {
            "nothing tells where a thread's name is, so each has its control block's"
        }
        RtosGap::NoStacks => "nothing tells where a thread's stack lies, so that is no object",
        RtosGap::OtherLayout => {
            "a control block has another layout than was assumed, so its name and its stack are \
             not read"
        }
        RtosGap::NoBlocks => "the headers of a heap's blocks do not add up, so they are no objects",
        RtosGap::NoFetches => {
            "no fetch was seen, so a handler counts as the thread that it interrupts"
        }
    }));
    format!(
        "in {}, {}; build with -g, describe the kernel in `[rtos]`, or set `rtos = \"none\"`",
        kernel(layout),
        causes.join(", and ")
    )
}
