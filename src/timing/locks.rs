//! Gives each lock of a mode its ceiling, and checks that the priority ceiling protocol applies.
//!
//! A job that holds a lock keeps every job from starting whose preemption level is not above the
//! lock's ceiling. So a job waits for less urgent jobs only before it starts, and no locks can
//! deadlock (Sha, Rajkumar and Lehoczky, 1990; Baker, 1991). That needs one processor.

use indexmap::IndexMap;

use super::TimingModel;
use super::demand::CriticalSection;
use crate::error::Result;
use crate::spec::workload::{Slot, name_at};

fn preemption_level(slot: &Slot) -> i64 {
    match slot.goes_by_deadline() {
        true => -((slot.deadline - slot.offset).as_ps() as i64),
        false => slot.priority,
    }
}

impl TimingModel<'_> {
    /// By slot, at the nominal point.
    pub(super) fn critical_sections(&self, slots: &[Slot]) -> Result<Vec<Vec<CriticalSection>>> {
        let locks = |slot: &Slot| &self.software.tasks[slot.task].locks;
        // By lock, its user of the highest level.
        let mut highest = IndexMap::<&str, &Slot>::new();
        for slot in slots {
            for lock in locks(slot).keys() {
                let other = highest.entry(lock).or_insert(slot);
                self.check_processor(lock, slot, other)?;
                *other = std::cmp::max_by_key(*other, slot, |it| preemption_level(it));
            }
        }
        let sections = slots.iter().map(|slot| {
            let each = locks(slot).iter().map(|(lock, time)| CriticalSection {
                ceiling: preemption_level(highest[lock.as_str()]),
                length: time.as_ps(),
            });
            each.collect()
        });
        Ok(sections.collect())
    }

    fn check_processor(&self, lock: &str, slot: &Slot, other: &Slot) -> Result<()> {
        if slot.processor == other.processor {
            return Ok(());
        }
        let user = |slot: &Slot| {
            let processor = name_at(&self.platform.processors, slot.processor);
            format!("`{}` on `{processor}`", self.workload.task_name(slot.task))
        };
        let cause = format!(
            "lock `{lock}` is taken by {} and by {}, and a priority ceiling holds on one \
             processor only",
            user(other),
            user(slot)
        );
        let fix = "run both tasks on one processor, or pass the data in an object with \
                   `buffers = 2`, which needs no lock";
        self.timing_key(slot.task).key("locks").key(lock).refuse(cause, fix)
    }
}
