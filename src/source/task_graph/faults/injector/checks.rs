//! What annotated tasks detect and repair in a faulty run.
//!
//! A check gives its verdict some time after its read. Nothing happens between two accesses, so the
//! verdict takes effect before the first access from that time on, or when the leg ends.

use super::Injector;
use crate::kernel::Context;
use crate::source::fault::{ByteLocation, ByteRun, Detection, DetectionKind, ObjectUse, Outcome};
use crate::source::task_graph::faults::trials::{CheckVerdict, FirstUse};
use crate::trace::Access;
use crate::units::{Duration, Time};

/// The verdicts that are still to come in a leg, each with its time.
#[derive(Clone, Default)]
pub(super) struct DueVerdicts {
    /// The earliest detection, with its mechanism.
    alarm: Option<(Time, usize)>,
    repairs: Vec<(Time, ByteLocation)>,
}

impl DueVerdicts {
    pub(super) fn is_empty(&self) -> bool {
        self.alarm.is_none() && self.repairs.is_empty()
    }
}

impl Injector {
    /// Notes that wrong data is used at this time: by the outside world, or by a task that can fail
    /// or pass it on.
    pub(super) fn note_use(&mut self, read: Option<ObjectUse>, time: Time) {
        let is_harmless = read.filter(|it| self.record.is_annotated(it.task)).is_some_and(|read| {
            let effects = self.record.task(read.task).map(|task| &task.effects);
            effects
                .zip(read.object)
                .and_then(|(all, it)| all.get(&it))
                .is_some_and(|it| it.is_harmless())
        });
        if !is_harmless && self.reached.first_use == FirstUse::None {
            self.reached.first_use = FirstUse::At(time);
        }
    }

    /// Takes the verdict of a check that has read wrong data in an `object` by this access.
    pub(super) fn expect(&mut self, verdict: CheckVerdict, access: &Access, object: Option<usize>) {
        match verdict {
            CheckVerdict::Detects { mechanism, after } => {
                let own = (access.time + after, mechanism);
                self.due.alarm = Some(self.due.alarm.map_or(own, |earlier| earlier.min(own)));
            }
            CheckVerdict::Repairs { after } => {
                let places =
                    (0..access.size.into()).map(|byte| ByteLocation::of(access).plus(byte));
                let struck =
                    places.filter(|it| self.is_struck(it) && self.record.object(*it) == object);
                let repairs = Vec::from_iter(struck.map(|place| (access.time + after, place)));
                self.due.repairs.extend(repairs);
            }
        }
    }

    /// Whether a byte holds an upset, as opposed to right data or what a task has made of one.
    pub(super) fn is_struck(&self, place: &ByteLocation) -> bool {
        self.wrong.get(*place).is_some_and(|wrong| wrong.writer.is_none())
    }

    /// Carries out the verdicts that are due by `now`. With no context the memory is left alone.
    pub(in super::super) fn give_verdicts(&mut self, now: Time, mut cx: Option<&mut Context>) {
        for (_, place) in Vec::from_iter(self.due.repairs.extract_if(.., |it| it.0 <= now)) {
            let Some(wrong) = self.wrong.get(place).filter(|it| it.writer.is_none()) else {
                continue;
            };
            self.wrong.clear(ByteRun { start: place, length: 1 });
            if let Some(cx) = &mut cx {
                cx.write_unseen(place.id(), place.offset, &[wrong.value ^ wrong.bits]);
            }
        }
        let Some((time, mechanism)) = self.due.alarm.take_if(|it| it.0 <= now) else { return };
        if self.trace.outcome < Outcome::Detected {
            let latency = match self.reached.first_use {
                FirstUse::None => Some(Duration::ZERO),
                FirstUse::At(used) => Some(time - used),
                FirstUse::InEarlierLeg => None,
            };
            let (kind, follows_wrong_output) =
                (DetectionKind::Check, !self.reached.outputs.is_empty());
            self.trace.detection =
                Some(Detection { mechanism, kind, latency, follows_wrong_output });
            self.reach(Outcome::Detected);
        }
    }
}
