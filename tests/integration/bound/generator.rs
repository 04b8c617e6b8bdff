//! Draws whole systems: several memories, modes and rates, rings, feedback, partial accesses,
//! functions that compute, codes, multi-cell strikes, caches, and checks in the software.

use std::fmt::Write;
use std::ops::RangeInclusive;

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

use super::system::*;

/// The period of a mode with tasks, and the length of a trace.
pub const PERIOD: u64 = 200;
pub const TRACE_LENGTH: u64 = 40;

/// The probabilities that tasks get.
#[derive(Clone, Copy, PartialEq)]
pub enum Chances {
    /// Any.
    Fractions,
    /// Only 0 and 1, so that injection draws nothing.
    Certain,
    /// Only a `fail` of 0 or 1, for which the model is exact.
    Exact,
}

pub struct Generator {
    random: ChaCha8Rng,
    pub chances: Chances,
    /// Leaves out what the brute force lacks: decoders other than a matrix's, scrubbers, and words
    /// of several sizes in a memory.
    pub for_judge: bool,
    /// Whether there are scrubbers and long uptimes, which one injected fault cannot show.
    pub scrubs: bool,
    /// Keeps words, strikes, objects and cycles short, so that every strike can be run quickly.
    pub is_small: bool,
    /// Whether half the systems have tasks that detect and repair.
    pub checks: bool,
    /// Whether a third of them have caches.
    pub caches: bool,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let random = ChaCha8Rng::seed_from_u64(seed);
        Self {
            random,
            chances: Chances::Fractions,
            for_judge: false,
            scrubs: true,
            is_small: false,
            checks: false,
            caches: false,
        }
    }

    pub fn within(&mut self, range: RangeInclusive<u64>) -> u64 {
        range.start() + self.random.next_u64() % (range.end() - range.start() + 1)
    }

    pub fn index(&mut self, count: usize) -> usize {
        self.within(0..=count as u64 - 1) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.index(count) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    /// One of some ascending choices. A small system takes none of the last `large`.
    fn size(&mut self, choices: &[u64], large: usize) -> u64 {
        self.pick(&choices[..choices.len() - if self.is_small { large } else { 0 }])
    }

    /// So many shares that sum to 1, some of them small.
    fn shares(&mut self, count: u64) -> Vec<f64> {
        let weights = Vec::from_iter((0..count).map(|_| self.pick(&[1.0, 10.0, 30.0, 100.0])));
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
    }

    /// Parity, a code that corrects one flip, or one that also detects two.
    fn matrix(&mut self, data_bits: usize) -> Code {
        let kind = self.index(3);
        if kind == 0 {
            return Code::Matrix(vec![1; data_bits + 1]);
        }
        let is_usable = |it: &u32| it.count_ones() > 1 && (kind == 1 || it.count_ones() % 2 == 1);
        let mut columns = Vec::from_iter((1..).filter(is_usable).take(data_bits));
        let checks = columns[data_bits - 1].ilog2() + 1;
        (1..data_bits).for_each(|last| columns.swap(last, self.index(last + 1)));
        Code::Matrix(columns.into_iter().chain((0..checks).map(|bit| 1 << bit)).collect())
    }

    fn region(&mut self, word_bytes: u64) -> Region {
        let named = ["parity", "sec", "secded", "secded", "dected", "duplication", "tmr"];
        let (code, mut keys) = match self.index(5) {
            0 | 1 => (Code::None, String::new()),
            _ if self.for_judge => (self.matrix(8 * word_bytes as usize), String::new()),
            _ => (Code::Named(self.pick(&named)), format!("write_back = {}\n", self.one_in(3))),
        };
        if let Code::Named(_) = code {
            if self.scrubs && self.one_in(4) {
                writeln!(keys, "scrub = '{}'", self.pick(&["150 us", "5 ms", "1 h"])).unwrap();
            }
            if word_bytes > 1 && self.one_in(6) {
                writeln!(keys, "word_bits = {}", 4 * word_bytes).unwrap();
            }
        }
        Region { code, fit_per_bit: self.pick(&[1.0, 1.0, 1.0, 3.0]), keys }
    }

    fn memory(&mut self) -> Memory {
        let word_bytes = self.size(&[1, 1, 2, 4, 4], 2);
        let (words, cells) = (MEMORY_BYTES / word_bytes, self.size(&[1, 1, 1, 2, 2, 3, 5], 1));
        let first = self.within(0..=words / 2);
        let offsets = first * word_bytes..self.within(first + 1..=words) * word_bytes;
        Memory {
            word_bytes,
            strikes: self.shares(cells),
            interleave: self.pick(&[1, 1, 2, 2, 3, 4]),
            rest: self.region(word_bytes),
            range: self.one_in(2).then(|| (offsets, self.region(word_bytes))),
        }
    }

    /// Objects that lie close together, mostly off the words' edges.
    fn objects(&mut self, memories: u64) -> Vec<Object> {
        let (mut objects, mut base) = (Vec::new(), 0);
        for _ in 0..self.within(2..=6) {
            let size = self.size(&[1, 2, 2, 2, 3, 4, 4, 4, 6, 8], 4);
            let buffers = if !self.for_judge && self.one_in(10) { 2 } else { 1 };
            base += self.pick(&[0, 0, 0, 1, 2, 3, 9]);
            if base % MEMORY_BYTES + size * buffers > MEMORY_BYTES || self.one_in(6) && memories > 1
            {
                base = base.next_multiple_of(MEMORY_BYTES);
            }
            if base >= memories * MEMORY_BYTES && !objects.is_empty() {
                break;
            }
            let output =
                self.pick(&[Output::No, Output::No, Output::No, Output::AtEnd, Output::EachWrite]);
            let lasting = self.index(5);
            let (retained, reloaded) = (lasting == 0, lasting == 1);
            objects.push(Object { base, size, buffers, output, retained, reloaded });
            base += size * buffers;
        }
        objects
    }

    fn entry(&mut self, object: usize, results: &[usize]) -> Entry {
        let (fail, corrupt): (&[f64], &[f64]) = match self.chances {
            Chances::Fractions => (&[0.0, 0.0, 0.015625, 0.25, 1.0], &[0.0, 0.125, 0.5, 1.0]),
            Chances::Certain => (&[0.0, 0.0, 0.0, 1.0], &[0.0, 1.0, 1.0]),
            Chances::Exact => (&[0.0, 1.0], &[0.0]),
        };
        let fail = self.pick(fail);
        let corrupt = results.iter().map(|&result| (result, self.pick(corrupt) * (1.0 - fail)));
        let corrupt = corrupt.filter(|it| it.1 > 0.0).collect();
        Entry { object, fail, corrupt, check: Check::default() }
    }

    /// Now and then an entry is left out, so that the read counts as a failure.
    fn entries(&mut self, inputs: &[usize], results: &[usize]) -> Vec<Entry> {
        let entries = inputs.iter().map(|&it| (!self.one_in(10)).then(|| self.entry(it, results)));
        entries.flatten().collect()
    }

    fn some_of(&mut self, count: usize, most: u64) -> Vec<usize> {
        let mut chosen = Vec::from_iter((0..self.within(0..=most)).map(|_| self.index(count)));
        chosen.sort_unstable();
        chosen.dedup();
        chosen
    }

    fn transfer(&mut self, object: &Object) -> String {
        let pattern = self.pick(&["start", "end", "spread", "circular"]);
        let bytes = if self.one_in(2) { object.size } else { self.within(1..=object.size) };
        let (bytes, offset) = match pattern {
            // A ring of many jobs would make the cycle long.
            "circular" if !object.size.is_multiple_of(bytes) || object.size / bytes > 4 => {
                (object.size, 0)
            }
            "circular" => (bytes, 0),
            _ => (bytes, self.within(0..=object.size - bytes)),
        };
        format!("{{ pattern = '{pattern}', bytes = {bytes}, offset = {offset} }}")
    }

    /// A task, and the objects that it reads.
    fn annotated(&mut self, objects: &[Object]) -> (Task, Vec<usize>) {
        let (inputs, results) = (self.some_of(objects.len(), 3), self.some_of(objects.len(), 2));
        let mut keys = format!("cycles = {}\n", self.within(1..=40));
        for (key, indices) in [("consumes", &inputs), ("produces", &results)] {
            for &index in indices {
                writeln!(keys, "{key}.@{index}@ = {}", self.transfer(&objects[index])).unwrap();
            }
        }
        (Task { keys, entries: self.entries(&inputs, &results) }, inputs)
    }

    /// The same for a function, if some objects have the sizes for it. Its entries say that any
    /// wrong input corrupts every result, which is certainly no less than the truth.
    fn function(&mut self, objects: &[Object]) -> Option<(Task, Vec<usize>)> {
        let [input, output, other, state] = [(); 4].map(|()| self.index(objects.len()));
        let size = |index: usize| objects[index].size;
        let are_distinct = |all: &[usize]| (1..all.len()).all(|at| !all[..at].contains(&all[at]));
        let (name, keys, inputs, results) = match self.index(4) {
            _ if size(input) % 2 == 1 || size(input) != size(output) => return None,
            0 if are_distinct(&[input, output]) => {
                ("copy", String::new(), vec![input], vec![output])
            }
            1 if size(other) == 2 && ![input, output].contains(&other) => {
                ("gain", format!(", gain = '@{other}@'"), vec![input, other], vec![output])
            }
            2 if size(state) % 2 == 0 && ![input, output].contains(&state) => {
                ("delay", format!(", line = '@{state}@'"), vec![input, state], vec![output, state])
            }
            3 if size(state) % 2 == 0
                && size(other) == size(state) + 2
                && are_distinct(&[input, output, other, state]) =>
            {
                let keys = format!(", coefficients = '@{other}@', state = '@{state}@'");
                ("fir", keys, vec![input, other, state], vec![output, state])
            }
            _ => return None,
        };
        let corrupt = Vec::from_iter(results.iter().map(|&result| (result, 1.0)));
        let entries = inputs.iter().map(|&object| Entry {
            object,
            fail: 0.0,
            corrupt: corrupt.clone(),
            check: Check::default(),
        });
        let keys =
            format!("function.{name} = {{ input = '@{input}@', output = '@{output}@'{keys} }}\n");
        Some((Task { keys, entries: entries.collect() }, inputs))
    }

    fn task(&mut self, objects: &[Object], processors: usize) -> Task {
        let tries = if self.chances != Chances::Exact && self.one_in(3) { 100 } else { 0 };
        let function = (0..tries).find_map(|_| self.function(objects));
        let (mut task, inputs) = function.unwrap_or_else(|| self.annotated(objects));
        let period = PERIOD * self.size(&[1, 1, 1, 2, 3], 1);
        let offset = if self.one_in(4) { self.within(0..=period - PERIOD / 2) } else { 0 };
        let previous = inputs.iter().filter(|_| self.one_in(3)).map(|it| format!("@{it}@"));
        writeln!(task.keys, "previous = {:?}", Vec::from_iter(previous)).unwrap();
        writeln!(task.keys, "on = 'p{}'\nperiod = '{period} us'", self.index(processors)).unwrap();
        writeln!(task.keys, "offset = '{offset} us'").unwrap();
        task
    }

    /// Makes some entries checks, and mostly gives the system a goal that they can be in time for.
    fn add_checks(&mut self, system: &mut System) {
        if !self.checks || self.one_in(2) {
            return;
        }
        let chances: &[f64] = match self.chances {
            Chances::Fractions => &[0.0, 0.5, 0.9375, 1.0],
            _ => &[0.0, 1.0, 1.0],
        };
        let annotated = system.tasks.iter_mut().filter(|task| !task.keys.contains("function."));
        for entry in annotated.flat_map(|task| &mut task.entries) {
            let detect = if self.one_in(2) { self.pick(chances) } else { 0.0 };
            let repair = if !self.for_judge && self.one_in(4) { self.pick(chances) } else { 0.0 };
            entry.check = Check { detect, repair, latency: self.pick(&[0, 0, 0, 7, 150]) };
        }
        let goals = [
            "handling_time = '20 us'\nreaction_time = '1 us'\nbudget = '1 FIT'",
            "handling_time = '150 us'\nreaction_time = '1 us'\nbudget = '1 FIT'",
            "handling_time = '1 ms'\nreaction_time = '1 us'\nbudget = '1 FIT'",
        ];
        system.goal = if self.one_in(4) { system.goal } else { Some(self.pick(&goals)) };
    }

    /// One cache, or a private one above a shared one. Their code words are bytes, so that no
    /// splitting of an access cuts one.
    fn add_caches(&mut self, system: &mut System) {
        if !self.caches || !self.one_in(3) {
            return;
        }
        let (levels, line) = (self.pick(&[1, 1, 2]), self.size(&[4, 8, 16], 1));
        for level in 0..levels {
            let (sets, ways) = (self.size(&[1, 2, 4], 1), self.within(1..=2));
            let (size, write) = (sets * ways * line, self.pick(&["back", "back", "through"]));
            let replacement = self.pick(&["lru", "lru", "plru", "fifo", "random"]);
            let code = self.pick(&["none", "none", "parity", "secded"]);
            let strikes = self.pick(&["[1]", "[1]", "[0.75, 0.25]"]);
            system.caches += &format!(
                "[caches.c{level}]\nsize = {size}\nways = {ways}\nline = {line}\nwrite = '{write}'\n\
                 replacement = '{replacement}'\nser = '1 FIT/bit'\nprotection = '{code}'\n\
                 word_bits = 8\nstrikes = {strikes}\naddress_bits = 8\n"
            );
            if level + 1 < levels {
                system.caches += "next = 'c1'\nserves = ['p0', 'task0', '99-task']\n";
            }
        }
    }

    /// A system with no task and no mode yet.
    fn hardware_and_data(&mut self) -> System {
        let (memories, processors) = (self.pick(&[1, 1, 1, 2]), self.pick(&[1, 1, 2]));
        let goals = ["", "handling_time = '1 s'\nreaction_time = '1 ms'"];
        System {
            memories: (0..memories).map(|_| self.memory()).collect(),
            bursts: (0..processors).map(|_| self.pick(&[2, 4, 8])).collect(),
            caches: String::new(),
            objects: self.objects(memories),
            tasks: Vec::new(),
            modes: Vec::new(),
            uptime: if self.scrubs { self.pick(&["1 s", "1000 h"]) } else { "1 s" },
            goal: self.one_in(3).then(|| self.pick(&goals)),
            is_renamed: false,
        }
    }

    /// Every mode is a task graph that repeats. Some of these systems deadlock or are late.
    pub fn task_graphs(&mut self) -> System {
        let mut system = self.hardware_and_data();
        let tasks = 0..self.within(1..=4);
        system.tasks = tasks.map(|_| self.task(&system.objects, system.bursts.len())).collect();
        let modes = self.pick(&[1, 1, 2, 2, 3]);
        for share in self.shares(modes) {
            let sure = self.index(system.tasks.len());
            let tasks =
                (0..system.tasks.len()).filter(|&it| it == sure || modes == 1 || self.one_in(2));
            let (work, period) = (Work::Tasks(tasks.collect()), Some(PERIOD));
            system.modes.push(Mode { share, work, period, duration: None, ends: false });
        }
        self.add_checks(&mut system);
        self.add_caches(&mut system);
        system
    }

    fn access(&mut self, system: &System) -> Access {
        let object = system.objects[self.index(system.objects.len())].addresses();
        let (start, end) = match self.index(3) {
            0 => (object.start, object.end),
            _ => {
                let start = self.within(object.start..=object.end - 1);
                let memory_end = (start + 1).next_multiple_of(MEMORY_BYTES);
                (start, (start + self.pick(&[1, 2, 4, 7])).min(memory_end))
            }
        };
        let operation = self.pick(&[Operation::Read, Operation::Read, Operation::Write]);
        let (time, task) = (self.within(0..=TRACE_LENGTH), self.index(system.tasks.len()));
        Access { time, operation, addresses: start..end, task }
    }

    /// So many modes from traces, each of which repeats, really ends, or is just cut short.
    pub fn traces(&mut self, modes: u64) -> System {
        let mut system = self.hardware_and_data();
        system.objects.iter_mut().for_each(|it| (it.size, it.buffers) = (it.size * it.buffers, 1));
        let all = Vec::from_iter(0..system.objects.len());
        for _ in 0..self.within(1..=3) {
            let results = self.some_of(all.len(), 2);
            system.tasks.push(Task { entries: self.entries(&all, &results), ..Task::default() });
        }
        for share in self.shares(modes) {
            let mut trace = Vec::from_iter((0..self.within(1..=16)).map(|_| self.access(&system)));
            trace.sort_by_key(|access| access.time);
            let kind = self.index(3);
            let [period, duration] = [kind == 0, kind > 0].map(|has| has.then_some(TRACE_LENGTH));
            system.modes.push(Mode {
                share,
                work: Work::Trace(trace),
                period,
                duration,
                ends: kind == 1,
            });
        }
        self.add_checks(&mut system);
        self.add_caches(&mut system);
        system
    }

    /// Task graphs, some of them recorded for a part of their cycle; or traces.
    pub fn any_system(&mut self) -> System {
        if self.one_in(3) {
            let modes = self.within(1..=3);
            return self.traces(modes);
        }
        let mut system = self.task_graphs();
        self.cut_short(&mut system, 4);
        system
    }

    /// Gives a duration to one in so many modes.
    pub fn cut_short(&mut self, system: &mut System, one_in: usize) {
        for mode in &mut system.modes {
            let durations = [self.within(1..=8) * PERIOD, self.within(20..=8 * PERIOD)];
            mode.duration = self.one_in(one_in).then(|| self.pick(&durations));
        }
    }
}
