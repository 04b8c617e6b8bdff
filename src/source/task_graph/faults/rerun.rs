//! A faulty run that computes only the [`steps`](super::steps) which read wrong data.
//!
//! It makes the golden run's accesses at the golden run's times, so it needs no kernel and restores
//! no snapshot. It visits an access only if that meets a wrong byte, or belongs to a job that holds
//! wrong data. Its cost follows what the error touches, and not the size of the system.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::injector::Injector;
use super::steps::{GoldenSteps, TaskSteps};
use crate::models::behaviour::JobStep;
use crate::models::steps::StepRunner;
use crate::source::System;
use crate::source::fault::golden::GoldenAccesses;
use crate::source::fault::{ByteLocation, ByteRun};
use crate::trace::TaskId;

pub(super) struct Rerun<'a> {
    system: &'a System,
    record: &'a GoldenAccesses,
    steps: &'a GoldenSteps,
    /// The numbers of the accesses to visit. Some are there twice.
    due: BinaryHeap<Reverse<u32>>,
    /// The functions that hold wrong data.
    computing: FxHashMap<TaskId, Computation<'a>>,
    /// The annotated tasks that are writing wrong results, each with that job.
    corrupting: FxHashMap<TaskId, u32>,
    /// That of the access under way.
    data: Vec<u8>,
}

/// A function that is computed again: for one step if it forgets, or else to the end of its job.
struct Computation<'a> {
    steps: &'a TaskSteps,
    runner: StepRunner,
    forgets: bool,
    /// The step under way, by its number and as the function knows it.
    number: usize,
    step: JobStep,
    /// The position of the task's next access.
    position: usize,
    /// What the step has read so far, of how many bytes.
    read: Vec<u8>,
    size: usize,
    /// The bytes that it has written so far.
    written: usize,
}

impl<'a> Computation<'a> {
    /// Brings a function up to its access at a `position`, with the golden data.
    fn start(rerun: &Rerun<'a>, steps: &'a TaskSteps, own: &[u32], position: usize) -> Self {
        let (forgets, number) = (steps.forgets(rerun.system), steps.holding(position));
        let of = |number| steps.get(number).expect("a step of the golden run");
        let number = if forgets { number } else { number - of(number).0.index };
        let ((step, first), runner) = (of(number), steps.runner(rerun.system));
        let (read, size, written) = Default::default();
        let mut new =
            Self { steps, runner, forgets, number, step, position: first, read, size, written };
        new.begin_step();
        new.skip_finished_steps(position);
        for &number in &own[first..position] {
            let writes = rerun.record.accesses[number as usize].kind.writes();
            new.pass(writes, rerun.record.data(number));
            new.skip_finished_steps(position);
        }
        new
    }

    fn begin_step(&mut self) {
        self.size = self.runner.gather(self.step).expect("the golden run has made this step");
        self.read.clear();
        self.written = 0;
        if self.size == 0 {
            self.runner.scatter(self.step, &[]);
        }
    }

    fn is_step_done(&self) -> bool {
        self.read.len() == self.size && self.written == self.runner.written().len()
    }

    /// Goes on to the next step that has an access left. False if the function no longer holds
    /// what it has read by its access at the position `read_at`.
    fn skip_finished_steps(&mut self, read_at: usize) -> bool {
        while self.is_step_done() {
            let is_held = |(next, _): &(JobStep, _)| {
                self.position <= read_at || (!self.forgets && next.job == self.step.job)
            };
            let Some((next, _)) = self.steps.get(self.number + 1).filter(is_held) else {
                return false;
            };
            (self.number, self.step) = (self.number + 1, next);
            self.begin_step();
        }
        true
    }

    /// What its next access writes.
    fn output(&self, size: usize) -> &[u8] {
        &self.runner.written()[self.written..][..size]
    }

    /// Takes its next access as done.
    fn pass(&mut self, writes: bool, data: &[u8]) {
        self.position += 1;
        if writes {
            self.written += data.len();
            return;
        }
        self.read.extend_from_slice(data);
        if self.read.len() == self.size {
            self.runner.scatter(self.step, &self.read);
        }
    }
}

impl<'a> Rerun<'a> {
    pub(super) fn new(
        system: &'a System,
        record: &'a GoldenAccesses,
        steps: &'a GoldenSteps,
    ) -> Self {
        let (due, computing, corrupting, data) = Default::default();
        Self { system, record, steps, due, computing, corrupting, data }
    }

    /// Goes through the golden run's accesses with these `numbers`.
    pub(super) fn advance(&mut self, injector: &mut Injector, numbers: Range<u32>) {
        let mut from = numbers.start;
        loop {
            while self.due.peek().is_some_and(|&Reverse(number)| number < from) {
                self.due.pop();
            }
            let planned = injector.planned().filter(|&number| number >= from);
            let next = self.due.peek().map(|it| it.0).into_iter().chain(planned).min();
            let is_due = |&number: &u32| {
                number < numbers.end
                    && !injector.is_over(self.record.accesses[number as usize].time)
            };
            let Some(number) = next.filter(is_due) else { break };
            self.visit(injector, number);
            from = number + 1;
        }
        injector.pass_over(numbers);
    }

    fn visit(&mut self, injector: &mut Injector, number: u32) {
        let record = self.record;
        let (access, golden) = (&record.accesses[number as usize], record.data(number));
        let (task, writes) = (access.task, access.kind.writes());
        let computed = self.computing.get(&task).filter(|_| writes);
        self.data.clear();
        self.data.extend_from_slice(computed.map_or(golden, |it| it.output(golden.len())));
        if injector.visit(number, &mut self.data, golden, &self.system.platform) {
            let bytes = ByteRun { start: ByteLocation::of(access), length: access.size.into() };
            for piece in bytes.cut(|place| record.by_byte.room(place)) {
                let next = || first_after(record.touching(piece.start), number);
                let Some(next) = injector.wrong.has_any(piece).then(next).flatten() else {
                    continue;
                };
                if !(record.accesses[next as usize].kind.writes() && injector.forget_results(piece))
                {
                    self.due.push(Reverse(next));
                }
            }
        }
        let (own, is_wrong) = (&record.by_task[task.0 as usize], self.data != golden);
        let Some(steps) = self.steps.of_task(task) else {
            if writes && is_wrong {
                self.corrupting.insert(task, access.job);
            }
            if injector.owes_corruption(task) || self.corrupting.get(&task) == Some(&access.job) {
                self.due.extend(first_after(own, number).map(Reverse));
            }
            return;
        };
        if is_wrong && !self.computing.contains_key(&task) {
            let position = own.partition_point(|&earlier| earlier < number);
            self.computing.insert(task, Computation::start(self, steps, own, position));
        }
        let Some(computation) = self.computing.get_mut(&task) else { return };
        computation.pass(writes, &self.data);
        let position = computation.position;
        match own.get(position).filter(|_| computation.skip_finished_steps(position - 1)) {
            Some(&next) => self.due.push(Reverse(next)),
            None => _ = self.computing.remove(&task),
        }
    }
}

/// The first of some `accesses` that comes after the one with this `number`.
fn first_after(accesses: &[u32], number: u32) -> Option<u32> {
    accesses.get(accesses.partition_point(|&earlier| earlier <= number)).copied()
}
