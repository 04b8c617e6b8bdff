//! One faulty run. It simulates only while it differs from the clean run in more than some bytes
//! that nobody is reading, and otherwise jumps ahead to a snapshot.

use super::injector::Injector;
use super::{Fault, FaultTrace, GoldenRun, Outcome};
use crate::error::{Error, Result};
use crate::source::task_graph::soc::Soc;
use crate::units::Time;

impl<'a> GoldenRun<'a> {
    /// The run stops once its outcome is `enough`. `seed` settles the trials of annotated tasks.
    pub(crate) fn run(&self, fault: &Fault, seed: u64, enough: Outcome) -> FaultTrace {
        let mut follower =
            Box::new(Injector::new(self.record.clone(), fault.clone(), self.horizon, seed));
        let can_stop_at_plenty =
            matches!(fault, Fault::Alone { task, .. } if !self.record.is_opaque(*task));
        let mut running: Option<Soc<'a>> = None;
        let mut pause = match *fault {
            Fault::Stuck { since, .. } => {
                self.snapshots.partition_point(|(_, soc)| soc.now() < since).max(1) - 1
            }
            _ => 0,
        };
        follower.next = self.snapshots[pause].0;
        while pause < self.snapshots.len() {
            if follower.is_calm() {
                let Some(stir) = follower.next_stir() else { break };
                let last_before = self.snapshots.partition_point(|&(number, _)| number <= stir) - 1;
                if last_before > pause {
                    (pause, running) = (last_before, None);
                }
            }
            if follower.ends.is_some_and(|ends| self.snapshots[pause].1.now() > ends) {
                break;
            }
            let soc = running.get_or_insert_with(|| self.restore(pause, &mut follower));
            pause += 1;
            let result;
            (follower, result) = soc.tapped(follower, |soc| self.advance(soc, pause));
            if let Err(error) = result {
                follower.reach(stopped_by(&error, soc));
                follower.story.cause = Some(error.cause().to_owned());
            }
            let outcome = follower.story.outcome;
            if outcome >= enough.min(Outcome::Detected)
                || (can_stop_at_plenty && follower.has_plenty)
                || follower.is_spent()
            {
                return follower.story;
            }
        }
        self.conclude(*follower)
    }

    /// The clean state at a pause, with the follower's wrong bytes in it.
    fn restore(&self, pause: usize, follower: &mut Injector) -> Soc<'a> {
        let (number, snapshot) = &self.snapshots[pause];
        let mut soc = snapshot.clone();
        follower.next = *number;
        for (place, wrong) in &follower.wrong {
            soc.context().write_unseen(place.id(), place.offset, &[wrong.value]);
        }
        soc
    }

    /// Runs up to a pause, or after the last of them to the end.
    pub(super) fn advance(&self, soc: &mut Soc<'a>, pause: usize) -> Result<()> {
        let until = self.snapshots.get(pause).map_or(self.end, |(_, next)| next.now());
        soc.advance(until, &mut ())?;
        if until == self.end && !self.window.wraps {
            soc.finish(&mut ());
        }
        Ok(())
    }

    fn conclude(&self, mut follower: Injector) -> FaultTrace {
        // Whatever the clean run had done by half the horizon must be done by the whole.
        let end = follower.ends.map_or(self.end, |ends| ends.min(self.end));
        let halfway = Time::from_ps(end.as_ps().saturating_sub(self.horizon.as_ps() / 2));
        if follower.lags(self.record.accesses.partition_point(|one| one.time < halfway) as u32) {
            follower.reach(Outcome::Hang);
            follower.story.cause = Some("a task or device has stopped making accesses".to_owned());
        }
        if follower.is_calm() {
            follower.next_stir();
        }
        if !follower.wrong.is_empty() {
            follower.reach(Outcome::Unread);
        }
        follower.story
    }
}

fn stopped_by(error: &Error, soc: &mut Soc<'_>) -> Outcome {
    match error.is_overrun() {
        true if soc.catches_up() => Outcome::Late,
        true => Outcome::Hang,
        false => Outcome::Crash,
    }
}
