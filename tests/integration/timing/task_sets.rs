//! Small random task sets, as plain data and as the files that describe them. Times are
//! microseconds, which are also cycles.

use std::fmt::Write;

use super::Dice;

/// Of one byte of the memory, per second. The memory has 1024 FIT/Mbit.
pub const BYTE_RATE: f64 = 1.0 / 128.0 / 3.6e12;

const PERIODS: [&[u64]; 6] =
    [&[120], &[120], &[60, 120], &[30, 60, 120], &[40, 60, 120], &[48, 80, 120, 240]];
const POLICIES: [&str; 5] =
    ["fixed-priority", "edf", "rate-monotonic", "deadline-monotonic", "edf"];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    None,
    ReExecution,
    Checkpoints,
    RecoveryBlocks,
    ForwardRecovery,
    Duplication,
    Tmr,
    Nmr,
    HotStandby,
    ColdStandby,
}

const KINDS: [(Kind, &str); 9] = [
    (Kind::ReExecution, "re-execution"),
    (Kind::Checkpoints, "checkpoints"),
    (Kind::RecoveryBlocks, "recovery-blocks"),
    (Kind::ForwardRecovery, "forward-recovery"),
    (Kind::Duplication, "duplication"),
    (Kind::Tmr, "tmr"),
    (Kind::Nmr, "nmr"),
    (Kind::HotStandby, "hot-standby"),
    (Kind::ColdStandby, "cold-standby"),
];

#[derive(Clone, Debug, Default)]
pub struct Scheme {
    pub kind: Kind,
    pub coverage: f64,
    pub check: u64,
    pub latency: u64,
    pub recovery: u64,
    pub save: u64,
    pub parts: u64,
    /// `None` is as many as it takes.
    pub retries: Option<u64>,
    pub alternates: Vec<u64>,
    pub success: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Task {
    pub processor: usize,
    pub period: u64,
    pub offset: u64,
    pub deadline: u64,
    pub priority: u64,
    pub criticality: u64,
    pub cycles: u64,
    /// 2 at the slow operating point, and otherwise 1.
    pub stretch: u64,
    /// Earlier tasks.
    pub after: Vec<usize>,
    pub scheme: Scheme,
    /// Per second.
    pub errors: f64,
    pub masks: f64,
    pub active_bytes: u64,
    pub input_bytes: u64,
    pub input_wait: u64,
    /// The jobs that may fail in a window, and the jobs of a window.
    pub firm: Option<(u64, u64)>,
    /// Each lock with the time for which it is held.
    pub locks: Vec<(usize, u64)>,
    pub jitter: u64,
    pub sporadic: bool,
    /// Whether `cycles` is only its worst case.
    pub varies: bool,
    /// Whether it then takes half of that at least.
    pub has_best_case: bool,
}

#[derive(Clone, Debug, Default)]
pub struct TaskSet {
    pub tasks: Vec<Task>,
    pub processors: usize,
    pub policy: &'static str,
    pub preemptive: bool,
    /// Whether a job preempts an equally urgent one that it goes before. The files do not say.
    pub ties_preempt: bool,
    pub switch: u64,
    /// Its period and its time.
    pub tick: Option<(u64, u64)>,
    /// In each processor, per second. With a `stall`, its circuits catch half of them.
    pub upsets: f64,
    pub stall: u64,
    pub burst: u64,
    pub gap: Option<u64>,
}

impl Dice {
    pub fn chance(&mut self, share: f64) -> bool {
        self.unit() < share
    }

    /// From `low` to `high`, both included.
    pub fn between(&mut self, low: u64, high: u64) -> u64 {
        low + self.below(high.saturating_sub(low) + 1)
    }

    fn pick<T: Copy>(&mut self, all: &[T]) -> T {
        all[self.below(all.len() as u64) as usize]
    }

    /// Up to `most`, and 0 more often than not.
    fn seldom(&mut self, most: u64) -> u64 {
        if self.chance(0.3) { self.between(1, most) } else { 0 }
    }
}

impl Scheme {
    fn random(dice: &mut Dice, cycles: u64) -> Self {
        let kind = match dice.below(10) {
            0..3 => return Self { parts: 1, ..Self::default() },
            3..6 => Kind::ReExecution,
            _ => dice.pick(&KINDS).0,
        };
        let (is_cut, votes) = (kind == Kind::Checkpoints, matches!(kind, Kind::Tmr | Kind::Nmr));
        Self {
            kind,
            coverage: dice.pick(&[1.0, 1.0, 0.99, 0.9]),
            check: dice.seldom(2),
            latency: if votes { 0 } else { dice.seldom(2) },
            recovery: if votes { 0 } else { dice.seldom(4) },
            save: if is_cut { dice.seldom(2) } else { 0 },
            parts: if is_cut { dice.between(1, cycles.min(4)) } else { 1 },
            retries: (!is_cut || dice.chance(0.5)).then(|| dice.pick(&[0, 1, 1, 1, 2, 2, 3])),
            alternates: (0..dice.between(1, 2)).map(|_| dice.between(1, cycles + 2)).collect(),
            success: dice.pick(&[1.0, 0.7]),
        }
    }

    fn table(&self) -> String {
        let Self { kind, coverage, check, latency, recovery, save, parts, success, .. } = *self;
        let name = KINDS.iter().find(|one| one.0 == kind).unwrap().1;
        let mut keys = format!("kind = '{name}'\ncoverage = {coverage}\ncheck = '{check} us'");
        if !matches!(kind, Kind::Tmr | Kind::Nmr) {
            keys += &format!("\nlatency = '{latency} us'\nrecovery = '{recovery} us'");
        }
        let retries = self.retries.map_or(String::new(), |count| format!("\nretries = {count}"));
        let alternates = Vec::from_iter(self.alternates.iter().map(|time| format!("{time} us")));
        keys + &match kind {
            Kind::ReExecution | Kind::Duplication => retries,
            Kind::Checkpoints => format!("\ncheckpoints = {parts}\nsave = '{save} us'{retries}"),
            Kind::RecoveryBlocks => format!("\nalternates = {alternates:?}"),
            Kind::ForwardRecovery => format!("\nsuccess = {success}"),
            _ => String::new(),
        }
    }
}

impl Task {
    /// The time of a job that meets no fault, without context switches.
    pub fn normal(&self) -> u64 {
        let Scheme { check, save, parts, .. } = self.scheme;
        self.stretch * (self.cycles + parts * check + (parts - 1) * save)
    }

    fn random(dice: &mut Dice, period: u64, load: f64) -> Self {
        let stretch = if dice.chance(0.05) { 2 } else { 1 };
        let cycles = ((period as f64 * load) as u64 / stretch).max(1);
        let scheme = Scheme::random(dice, cycles);
        let cycles = cycles / scheme.parts * scheme.parts;
        let mut task = Self { period, cycles, stretch, scheme, ..Self::default() };
        let room = period.saturating_sub(task.normal());
        task.offset = if dice.chance(0.3) { dice.between(0, room / 2) } else { 0 };
        let soonest = (task.offset + task.normal()).min(period);
        task.deadline = if dice.chance(0.4) { dice.between(soonest, period) } else { period };
        task.priority = dice.below(12);
        // From 1 to 100 FIT, which is about what the bytes collect too.
        task.errors = if dice.chance(0.75) { 100f64.powf(dice.unit()) / 3.6e12 } else { 0.0 };
        task.masks = dice.pick(&[0.0, 0.0, 0.5]);
        task.active_bytes = 1024 * dice.seldom(4);
        (task.input_bytes, task.input_wait) = (1024 * dice.seldom(4), dice.seldom(period));
        task.firm = dice.chance(0.2).then(|| dice.between(1, 8)).map(|of| (dice.below(of), of));
        task
    }

    fn table(&self, name: usize) -> String {
        let Self { processor, period, offset, deadline, priority, cycles, .. } = self;
        let Self { criticality, errors, masks, active_bytes, input_bytes, input_wait, .. } = self;
        let after = Vec::from_iter(self.after.iter().map(|other| format!("t{other}")));
        let mut text = format!(
            "[tasks.t{name}]\non = 'p{processor}'\ncycles = {cycles}\nperiod = '{period} us'\n\
             offset = '{offset} us'\ndeadline = '{deadline} us'\npriority = {priority}\n\
             after = {after:?}\n[tasks.t{name}.timing]\ncriticality = {criticality}\n\
             errors = '{errors:e} /s'\nmasks = {masks}\nactive.ram = {active_bytes}\n\
             input.ram = {input_bytes}\ninput_wait = '{input_wait} us'\n"
        );
        let firm = self.firm.map(|(allowed, of)| (of - allowed, of));
        let lines = [
            firm.map(|(jobs, of)| format!("at_least = {{ jobs = {jobs}, of = {of} }}")),
            (self.jitter > 0).then(|| format!("jitter = '{} us'", self.jitter)),
            self.sporadic.then(|| "sporadic = true".to_owned()),
            self.varies.then(|| format!("wcet = '{cycles} us'")),
            self.has_best_case.then(|| format!("bcet = '{} ns'", 500 * cycles)),
            (self.stretch == 2).then(|| "point = 'slow'".to_owned()),
        ];
        let locks = self.locks.iter().map(|(lock, time)| format!("locks.l{lock} = '{time} us'"));
        lines.into_iter().flatten().chain(locks).for_each(|line| text += &(line + "\n"));
        if self.scheme.kind != Kind::None {
            let keys = self.scheme.table();
            text += &format!("mitigation = 's{name}'\n[timing.schemes.s{name}]\n{keys}\n");
        }
        text
    }
}

impl TaskSet {
    /// `open` is the chance of each feature that leaves the schedule open.
    pub fn random(dice: &mut Dice, open: f64) -> Self {
        let (processors, count) = (dice.pick(&[1, 2, 2, 3]), dice.between(2, 7) as usize);
        let (policy, preemptive) = (dice.pick(&POLICIES), dice.chance(0.6));
        let mut set = Self { processors, policy, preemptive, ..Self::default() };
        let places = Vec::from_iter((0..count).map(|_| dice.below(processors as u64) as usize));
        let weights = Vec::from_iter((0..count).map(|_| 0.15 + dice.unit()));
        let (periods, load) = (dice.pick(&PERIODS), 0.25 + 0.65 * dice.unit());
        let (linking, top) = (dice.pick(&[0.0, 0.25, 0.5]), dice.pick(&[0, 0, 0, 1, 2]));
        for (index, &processor) in places.iter().enumerate() {
            let beside = (0..count).filter(|&other| places[other] == processor);
            let share = weights[index] / beside.map(|other| weights[other]).sum::<f64>().max(1.2);
            let period = dice.pick(periods);
            let mut task = Task { processor, ..Task::random(dice, period, load * share) };
            task.after = (0..index).filter(|_| dice.chance(linking)).collect();
            let awaited = task.after.iter().map(|&other| set.tasks[other].criticality);
            task.criticality = awaited.fold(dice.between(0, top), u64::min);
            set.tasks.push(task);
        }
        set.ties_preempt = dice.chance(0.5);
        set.upsets = if dice.chance(0.25) { 30.0 / 3.6e12 } else { 0.0 };
        set.stall = if set.upsets > 0.0 { dice.seldom(6) } else { 0 };
        set.gap = dice.chance(0.2).then(|| dice.between(60, 1500));
        set.leave_open(dice, open);
        set
    }

    fn leave_open(&mut self, dice: &mut Dice, open: f64) {
        let [jitter, sporadic, varies] = [(); 3].map(|()| dice.chance(open));
        for task in &mut self.tasks {
            task.jitter = if jitter { dice.seldom(task.period / 4) } else { 0 };
            task.sporadic = sporadic && dice.chance(0.4);
            task.varies = varies && dice.chance(0.6);
            task.has_best_case = task.varies && dice.chance(0.5);
        }
        if dice.chance(open) {
            self.switch = dice.below(2);
            self.tick = dice.chance(0.6).then(|| (dice.pick(&[20, 40, 60]), dice.between(1, 2)));
        }
        if dice.chance(open) {
            // The simulator places bursts in time, so they strike processors only.
            (self.burst, self.upsets, self.stall) = (dice.between(1, 15), 30.0 / 3.6e12, 0);
            for task in &mut self.tasks {
                (task.errors, task.active_bytes, task.masks) = (0.0, 0, 0.0);
                (task.scheme.coverage, task.scheme.success) = (1.0, 1.0);
            }
        }
        if dice.chance(2.0 * open) {
            self.preemptive = true;
            (0..2 * self.processors).for_each(|lock| self.share_lock(dice, lock));
        }
    }

    /// Each processor has two locks, and both fit in a part of a job.
    fn share_lock(&mut self, dice: &mut Dice, lock: usize) {
        let longest = |task: &Task| task.cycles / task.scheme.parts / 2;
        let able = self.tasks.iter_mut().filter(|it| it.processor == lock / 2 && longest(it) > 0);
        let users = Vec::from_iter(able.filter(|_| dice.chance(0.6)));
        if users.len() > 1 {
            users.into_iter().for_each(|it| it.locks.push((lock, dice.between(1, longest(it)))));
        }
    }

    /// Whether its schedule depends on more than its faults, or its faults come in bursts.
    pub fn is_open(&self) -> bool {
        let is_open = |it: &Task| it.jitter > 0 || it.sporadic || it.varies || !it.locks.is_empty();
        self.tasks.iter().any(is_open) || self.tick.is_some() || self.switch + self.burst > 0
    }

    /// The time after which all releases repeat.
    pub fn cycle(&self) -> u64 {
        let periods = || self.tasks.iter().map(|it| it.period).chain(self.tick.map(|it| it.0));
        (1..).find(|time| periods().all(|period| time % period == 0)).unwrap()
    }

    pub fn platform(&self) -> String {
        let mut text = format!(
            "format = 1\nmemories.ram = {{ base = 0, size = 4096, ser = '1024 FIT/Mbit' }}\n\
             timing.fault_burst = '{} us'\n",
            self.burst
        );
        self.gap.iter().for_each(|gap| writeln!(text, "timing.fault_gap = '{gap} us'").unwrap());
        let (upsets, stall) = (self.upsets, self.stall);
        for processor in 0..self.processors {
            text += &format!(
                "[dsps.p{processor}]\nclock = '1 MHz'\ntiming.upsets = '{upsets:e} /s'\n\
                 timing.points.slow = {{ clock = '500 kHz', upsets = 1 }}\n"
            );
            if stall > 0 {
                text += &format!("timing.circuit = {{ catches = 0.5, latency = '{stall} us' }}\n");
            }
        }
        text
    }

    pub fn workload(&self) -> String {
        let Self { policy, preemptive, switch, .. } = self;
        let mut text = format!(
            "format = 1\n[modes.m]\nperiod = '240 us'\npolicy = '{policy}'\n\
             preemptive = {preemptive}\n[timing.os]\nswitch = '{switch} us'\n"
        );
        if let Some((period, time)) = self.tick {
            text += &format!("tick = {{ period = '{period} us', time = '{time} us' }}\n");
        }
        text + &String::from_iter(self.tasks.iter().enumerate().map(|(name, it)| it.table(name)))
    }
}
