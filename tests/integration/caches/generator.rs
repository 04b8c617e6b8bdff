//! Random hierarchies of caches, each with a short trace of two cores and a DMA engine.

use std::fmt::Write;
use std::ops::Range;

use crate::dice::Dice;
use crate::workbench::Workbench;

pub const BASE: u64 = 0x1000;
pub const MEMORY_BYTES: u64 = 192;
/// The first object ends here, and the second takes the rest.
pub const SECOND_OBJECT: u64 = BASE + 74;
pub const ADDRESS_BITS: u32 = 13;
pub const NANOSECONDS: u64 = 1000;
pub const TASKS: [&str; 3] = ["a", "b", "dma"];
/// By object and task, the probability of a failure.
pub const FAILS: [[f64; 3]; 2] = [[0.5, 0.3, 0.11], [0.07, 0.9, 0.4]];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    Lru,
    Plru,
    Fifo,
    Random,
}

#[derive(Clone, Debug)]
pub struct Level {
    pub sets: u64,
    pub ways: usize,
    pub line: u64,
    pub writes_back: bool,
    pub policy: Policy,
    pub next: Option<usize>,
    pub uncached: Range<u64>,
    pub has_parity: bool,
    holds: &'static str,
    serves: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Event {
    pub time: u64,
    pub op: char,
    pub address: u64,
    pub size: u64,
    pub task: usize,
    pub job: u32,
}

#[derive(Clone, Debug)]
pub struct Order {
    pub task: usize,
    pub key: &'static str,
    /// With no cache, the bytes are those of the second object.
    pub cache: Option<usize>,
    pub bytes: Range<u64>,
}

#[derive(Clone, Debug)]
pub struct Case {
    /// Upper levels first.
    pub levels: Vec<Level>,
    pub has_parity: bool,
    pub maintenance: Vec<Order>,
    pub events: Vec<Event>,
    pub repeats: bool,
}

fn level(dice: &mut Dice, holds: &'static str, serves: &[usize], lines: &[u64]) -> Level {
    let (ways, line) = (dice.choose(&[1, 1, 2, 2, 3, 4]), dice.choose(lines));
    let policy =
        dice.choose(&[Policy::Lru, Policy::Lru, Policy::Plru, Policy::Fifo, Policy::Random]);
    Level {
        sets: if line > 16 { 1 } else { dice.choose(&[1, 2, 4]) },
        ways,
        line,
        writes_back: holds != "instructions" && !dice.one_in(3),
        policy: if ways == 3 && policy == Policy::Plru { Policy::Lru } else { policy },
        next: None,
        uncached: if dice.one_in(6) { BASE + 64..BASE + 128 } else { 0..0 },
        has_parity: dice.one_in(4),
        holds,
        serves: serves.to_vec(),
    }
}

fn levels(dice: &mut Dice) -> Vec<Level> {
    let served: &[usize] = if dice.one_in(2) { &[0, 1] } else { &[0, 1, 2] };
    let lines = [4, 8, 16, 16, 64];
    let mut levels = match dice.below(4) {
        0 => vec![level(dice, "instructions", served, &lines), level(dice, "data", served, &lines)],
        1 => vec![level(dice, "both", &[0], &lines), level(dice, "both", &[1], &lines)],
        _ => vec![level(dice, "both", served, &lines)],
    };
    for _ in 0..dice.choose(&[0, 0, 1, 1, 2]) {
        let (longest, last) = (levels.iter().map(|level| level.line).max().unwrap(), levels.len());
        levels.iter_mut().for_each(|level| _ = level.next.get_or_insert(last));
        let lines = Vec::from_iter(lines.into_iter().filter(|&line| line >= longest));
        let served: &[usize] = if dice.one_in(2) { served } else { &[0, 1, 2] };
        levels.push(level(dice, "both", served, &lines));
    }
    levels
}

impl Case {
    pub fn random(seed: u64) -> Self {
        let dice = &mut Dice::new(seed);
        let levels = levels(dice);
        let maintenance = Vec::from_iter(dice.one_in(3).then(|| {
            let cache = dice.one_in(2).then(|| dice.below(levels.len() as u64) as usize);
            let bytes = cache.map_or(SECOND_OBJECT..BASE + MEMORY_BYTES, |_| 0..1 << 32);
            let key = dice.choose(&["cleans", "flushes", "invalidates"]);
            Order { task: dice.below(3) as usize, key, cache, bytes }
        }));
        let mut times = Vec::from_iter((0..5 + dice.below(36)).map(|_| 10 * dice.below(100)));
        times.sort();
        let (reach, mut job) = (dice.choose(&[48, MEMORY_BYTES, MEMORY_BYTES]), 0);
        let events = times.into_iter().map(|time| {
            let size = dice.choose(&[1, 2, 4, 4, 4, 8, 40]);
            let grain = if dice.one_in(4) { 1 } else { size.min(8) };
            let address = BASE + dice.below(reach - size + 1) / grain * grain;
            job += u32::from(dice.one_in(4));
            let (op, task) =
                (dice.choose(&['R', 'R', 'F', 'W', 'W']), dice.choose(&[0, 0, 1, 1, 2]));
            Event { time, op, address, size, task, job }
        });
        let events = events.collect();
        Self { levels, has_parity: dice.one_in(4), maintenance, events, repeats: dice.one_in(3) }
    }

    pub fn first_level(&self, task: usize, fetches: bool) -> Option<usize> {
        let other = if fetches { "data" } else { "instructions" };
        self.levels.iter().position(|level| level.serves.contains(&task) && level.holds != other)
    }

    /// The number of levels on the longest path.
    pub fn depth(&self) -> usize {
        std::iter::successors(Some(0), |&level| self.levels[level].next).count()
    }

    pub fn platform(&self) -> String {
        let cells = |has_parity| {
            let scheme = if has_parity { "parity" } else { "none" };
            format!("ser = '1024 FIT/kbit'\nprotection = '{scheme}'")
        };
        let mut text =
            format!("format = 1\n[memories.sram]\nbase = {BASE}\nsize = {MEMORY_BYTES}\n");
        writeln!(text, "{}", cells(self.has_parity)).unwrap();
        for (number, level) in self.levels.iter().enumerate() {
            let Level { sets, ways, line, holds, uncached, .. } = level;
            let (size, policy) = (sets * line * *ways as u64, format!("{:?}", level.policy));
            let write = if level.writes_back { "back" } else { "through" };
            let serves = Vec::from_iter(level.serves.iter().map(|&task| TASKS[task]));
            writeln!(text, "[caches.c{number}]\nsize = {size}\nways = {ways}\nline = {line}")
                .unwrap();
            writeln!(text, "write = '{write}'\nreplacement = '{}'", policy.to_lowercase()).unwrap();
            writeln!(text, "holds = '{holds}'\nserves = {serves:?}").unwrap();
            writeln!(text, "address_bits = {ADDRESS_BITS}\ntags.protection = 'none'").unwrap();
            writeln!(text, "{}", cells(level.has_parity)).unwrap();
            level.next.into_iter().for_each(|next| writeln!(text, "next = 'c{next}'").unwrap());
            if !uncached.is_empty() {
                writeln!(text, "uncached = [{{ base = {}, size = 64 }}]", uncached.start).unwrap();
            }
        }
        text
    }

    fn workload(&self) -> String {
        let length = if self.repeats { "period" } else { "ends = true, duration" };
        // Upsets pile up for so short a time that they do not count.
        let mut text = format!(
            "uptime = '1 s'\nmodes.run = {{ trace = 't.csv', {length} = '{NANOSECONDS} ns' }}\n"
        );
        let (first, second) = (SECOND_OBJECT - BASE, BASE + MEMORY_BYTES - SECOND_OBJECT);
        writeln!(text, "objects.x = {{ base = {BASE}, size = {first} }}").unwrap();
        writeln!(text, "objects.y = {{ base = {SECOND_OBJECT}, size = {second} }}").unwrap();
        for (task, name) in TASKS.iter().enumerate() {
            let [x, y] = FAILS.map(|fails| fails[task]);
            writeln!(text, "[tasks.{name}]\nreads.x.fail = {x}\nreads.y.fail = {y}").unwrap();
            for Order { key, cache, .. } in self.maintenance.iter().filter(|it| it.task == task) {
                let target = cache.map_or("y".to_owned(), |cache| format!("c{cache}"));
                writeln!(text, "{key} = ['{target}']").unwrap();
            }
        }
        text
    }

    pub fn bench(&self) -> Workbench {
        let mut trace = "time_ns,op,address,size,task,job\n".to_owned();
        for Event { time, op, address, size, task, job } in &self.events {
            writeln!(trace, "{time},{op},{address:#x},{size},{},{job}", TASKS[*task]).unwrap();
        }
        Workbench::new(&self.workload()).with("p.toml", self.platform()).with("t.csv", trace)
    }
}
