//! Injection with no short cut, as the peer of the tests and the benchmark: it starts from reset,
//! flips cells at their very time, and compares the outputs at the end of each period.

use crate::error::Result;
use crate::models::ecc;
use crate::source::System;
use crate::spec::workload::{Mode, Output};
use crate::trace::MemoryId;
use crate::units::{Duration, Time};

/// A memory, the offset of a byte or a code word in it, and a cell of that.
pub(crate) type NaiveCell = (u16, u64, u32);

/// The outputs up to `length`, and whether any decoder has raised its alarm.
pub(crate) fn outputs(
    system: &System,
    mode: &Mode,
    length: Duration,
    time: Time,
    cells: &[NaiveCell],
) -> Result<(Vec<u8>, bool)> {
    let (mut soc, mut bytes) = (system.build(mode, &mode.schedules[0])?, Vec::new());
    while soc.now() < Time::ZERO + length {
        let end = soc.now() + soc.period;
        if (soc.now()..end).contains(&time) {
            soc.advance(time, &mut ())?;
            for &(memory, offset, cell) in cells {
                ecc::flip(soc.context(), MemoryId(memory), offset, cell);
            }
        }
        soc.advance(end, &mut ())?;
        for object in system.workload.objects.values().filter(|one| one.output != Output::Never) {
            bytes.extend(soc.peek(object.span.base(), object.span.size()));
        }
    }
    let alarm =
        |&(memory, ..): &NaiveCell| ecc::alarms(soc.context(), MemoryId(memory)).detections > 0;
    Ok((bytes, cells.iter().any(alarm)))
}
