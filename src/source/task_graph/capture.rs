//! Collects what a task writes, job after job, such as a radio's audio.

use super::effort::Effort;
use super::window;
use crate::error::{Error, Result};
use crate::models::job::PortBinding;
use crate::source::System;
use crate::spec::workload::Mode;
use crate::units::{ByteSize, Duration, Time};

/// The most that is collected, in bytes.
const MAX_BYTES: u64 = 1 << 30;

/// The values that `object` has had at the ends of its writer's periods, from reset until
/// `duration` is over; and that period.
pub(crate) fn capture(
    system: &System,
    mode: &Mode,
    object: usize,
    duration: Duration,
) -> Result<(Vec<u8>, Duration)> {
    let schedule = mode.schedules.first().ok_or_else(|| {
        Error::new("there is no task graph to simulate").fix("choose a mode that runs tasks")
    })?;
    let name = system.workload.object_name(object);
    let period = system.fill_periods(schedule)[object].ok_or_else(|| {
        Error::new(format!("no task writes `{name}`")).fix("choose another object or mode")
    })?;
    let (object, jobs) =
        (&system.workload.objects[object], duration.as_ps().div_ceil(period.as_ps()));
    if jobs.saturating_mul(object.size()) > MAX_BYTES {
        let size = ByteSize(jobs.saturating_mul(object.size()));
        return Err(Error::new(format!("this capture of {size} is past the limit of 1 GiB"))
            .fix("shorten it")
            .option("duration"));
    }
    let mut soc = system.build(mode, schedule)?;
    let position = system.workload.modes.values().position(|it| std::ptr::eq(it, mode));
    soc.effort = position.map(|it| Effort::new(&system.monitor, system.workload.mode_name(it)));
    window::check_affordable(&mut soc, period * jobs)?;
    let (binding, mut bytes) = (PortBinding::new(object, Some(period), false), Vec::new());
    for job in 1..=jobs {
        soc.advance(Time::ZERO + period * job, &mut ())?;
        bytes.extend(soc.peek(binding.address(period * job), object.size()));
    }
    Ok((bytes, period))
}
