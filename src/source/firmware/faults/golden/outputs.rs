//! Compares what a faulty run of firmware has put out with the golden run's output.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use super::{FirmwareGoldenRun, is_running};
use crate::cpu::{Machine, Observer, PeripheralOutput, SideEffect};
use crate::source::fault::detection::WrongOutputs;
use crate::source::fault::{ErrorEnergy, Outcome, samples};
use crate::spec::workload::{Criterion, Output};
use crate::trace::TaskId;
use crate::units::Address;

/// Each byte of an output that the outside world has read, with its address.
type SeenBytes = Vec<(u32, u8)>;

/// Pauses the core after each instruction that may have stored to a peripheral.
struct SlowPathPause(bool);

impl Observer for SlowPathPause {
    fn effect(&mut self, _: SideEffect, _: u64, _: (TaskId, Option<u32>)) {
        self.0 = true;
    }

    fn pauses(&self) -> bool {
        self.0
    }
}

impl FirmwareGoldenRun<'_> {
    /// Compares the outputs of a run that has ended, from the given positions in them on.
    pub(super) fn judge(&self, machine: &Machine, [printed, seen]: [usize; 2]) -> Outcome {
        let (board, output, golden) = (&self.program.board, &machine.output, &self.output);
        let (is_right, is_start) = match board.prints_result() {
            true => (
                output.printed == golden.printed[printed..],
                golden.printed[printed..].starts_with(&output.printed),
            ),
            false => {
                let is_right = self.passes(&output.seen, &golden.seen[seen..]);
                (is_right, is_right)
            }
        };
        let sent = machine.hart.outside.output;
        let has_right_exit =
            !board.is_exit_code_output() || machine.exit_code() == self.execution.exit_code;
        // A hash cannot show that fewer stores were the right ones so far. Either is harm.
        let is_behind = is_start && (sent == self.sent || sent.stores < self.sent.stores);
        if is_right && sent == self.sent && has_right_exit {
            Outcome::Masked
        } else if is_behind && machine.stop.is_none() {
            Outcome::Late
        } else {
            Outcome::Sdc
        }
    }

    /// Whether each stretch of an output that was read is right, or right enough.
    fn passes(&self, seen: &[(u32, u8)], golden: &[(u32, u8)]) -> bool {
        if seen == golden || !seen.iter().map(|one| one.0).eq(golden.iter().map(|one| one.0)) {
            return seen == golden;
        }
        let object = |address: u32| self.objects.at(Address(address.into())).0;
        let pairs: Vec<_> = seen.iter().zip(golden).map(|(a, b)| (a.0, [a.1, b.1])).collect();
        pairs.chunk_by(|a, b| a.0 + 1 == b.0 && object(a.0) == object(b.0)).all(|part| {
            let [wrong, golden] =
                [0, 1].map(|side| Vec::from_iter(part.iter().map(|one| one.1[side])));
            let Some(index) = object(part[0].0) else { return wrong == golden };
            let (object, start) = (&self.system.workload.objects[index], Address(part[0].0.into()));
            let signal = match object.criterion {
                Criterion::Snr(sample, _) => {
                    samples(object, sample, start, &golden).map(|x| x * x).sum()
                }
                _ => 0.0,
            };
            !ErrorEnergy::default().exceeds(object, signal, start, 0, &wrong, &golden)
        })
    }

    fn by_object(&self, seen: &[(u32, u8)]) -> BTreeMap<Option<usize>, SeenBytes> {
        let mut all = BTreeMap::<_, SeenBytes>::new();
        for &byte in seen {
            all.entry(self.objects.at(Address(byte.0.into())).0).or_default().push(byte);
        }
        all
    }

    /// Which outputs are wrong in a run that [`judge`](Self::judge) finds to be sdc.
    pub(super) fn wrong_at_end(&self, machine: &Machine, [_, seen]: [usize; 2]) -> WrongOutputs {
        let (own, golden) =
            (self.by_object(&machine.output.seen), self.by_object(&self.output.seen[seen..]));
        let is_wrong = |object: &&Option<usize>| {
            let [own, golden] = [&own, &golden].map(|all| all.get(object).map_or(&[][..], |it| it));
            !self.passes(own, golden)
        };
        let objects = Vec::from_iter(golden.keys().filter(is_wrong).flatten().copied());
        let has_wrong_exit = self.program.board.is_exit_code_output()
            && machine.exit_code() != self.execution.exit_code;
        let has_others =
            objects.is_empty() || has_wrong_exit || machine.hart.outside.output != self.sent;
        WrongOutputs { objects, has_others }
    }

    /// Which outputs were wrong when a run was stopped. What it has printed counts up to
    /// `text_end`. An output that is read only at the end has not left yet.
    pub(super) fn wrong_so_far(
        &self,
        machine: &mut Machine,
        [printed, seen]: [usize; 2],
        text_end: Option<usize>,
    ) -> WrongOutputs {
        let (own, sent) = (&machine.output.printed, machine.hart.outside.output);
        let is_printed_right = !self.program.board.prints_result()
            || self.output.printed[printed..].starts_with(&own[..text_end.unwrap_or(own.len())]);
        let has_others = !is_printed_right || self.sent_after(sent.stores) != Some(sent);
        // The value that a stream holds now has left, although nothing has replaced it yet.
        machine.show_outputs(&mut ());
        let mut expected = FxHashMap::<u32, VecDeque<u8>>::default();
        for &(address, value) in &self.output.seen[seen..] {
            expected.entry(address).or_default().push_back(value);
        }
        let wrong = self.by_object(&machine.output.seen).into_iter().filter_map(|(object, own)| {
            let object =
                object.filter(|&it| self.system.workload.objects[it].output != Output::AtEnd)?;
            let golden = own.iter().map(|&(at, _)| Some((at, expected.get_mut(&at)?.pop_front()?)));
            let golden: Option<SeenBytes> = golden.collect();
            golden.is_none_or(|golden| !self.passes(&own, &golden)).then_some(object)
        });
        WrongOutputs { objects: wrong.collect(), has_others }
    }

    /// What the golden run's first so many stores give to peripherals, if it makes as many.
    fn sent_after(&self, stores: u64) -> Option<PeripheralOutput> {
        let earlier = self.snapshots.partition_point(|it| it.hart.outside.output.stores <= stores);
        let snapshot = earlier.checked_sub(1).filter(|_| stores <= self.sent.stores)?;
        let last = self.program.last_cycle;
        self.on_machine(snapshot, |machine| {
            self.leave_caches(machine);
            while machine.hart.outside.output.stores < stores && is_running(machine, last) {
                machine.run(last, &mut SlowPathPause(false));
            }
            Some(machine.hart.outside.output)
        })
    }
}
