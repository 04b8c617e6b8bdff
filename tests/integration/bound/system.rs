//! A whole system as plain data, and the files that describe it.

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

use derate::Study;

/// Each memory has this many bytes, and they lie side by side from address 0.
pub const MEMORY_BYTES: u64 = 48;

#[derive(Clone)]
pub struct System {
    pub memories: Vec<Memory>,
    /// The largest transaction of each processor.
    pub bursts: Vec<u64>,
    /// The tables of its caches.
    pub caches: String,
    pub objects: Vec<Object>,
    pub tasks: Vec<Task>,
    pub modes: Vec<Mode>,
    pub uptime: &'static str,
    /// The keys of a safety goal.
    pub goal: Option<&'static str>,
    /// Gives everything other names, which sort the other way round.
    pub is_renamed: bool,
}

#[derive(Clone)]
pub struct Memory {
    pub word_bytes: u64,
    pub strikes: Vec<f64>,
    pub interleave: u64,
    pub rest: Region,
    /// Some offsets that differ from the rest.
    pub range: Option<(Range<u64>, Region)>,
}

#[derive(Clone)]
pub struct Region {
    pub code: Code,
    pub fit_per_bit: f64,
    /// Further lines of its scheme.
    pub keys: String,
}

#[derive(Clone)]
pub enum Code {
    None,
    /// The columns of a parity-check matrix: the data bits', then the check bits'.
    Matrix(Vec<u32>),
    Named(&'static str),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    No,
    AtEnd,
    EachWrite,
}

#[derive(Clone)]
pub struct Object {
    pub base: u64,
    /// Of one buffer.
    pub size: u64,
    pub buffers: u64,
    pub output: Output,
    pub retained: bool,
    pub reloaded: bool,
}

/// What a task does with an upset that it reads in an object.
#[derive(Clone)]
pub struct Entry {
    pub object: usize,
    pub fail: f64,
    pub corrupt: Vec<(usize, f64)>,
    pub check: Check,
}

/// The probabilities that a task notices and repairs wrong data, and the time that it takes.
#[derive(Clone, Copy, Default)]
pub struct Check {
    pub detect: f64,
    pub repair: f64,
    pub latency: u64,
}

#[derive(Clone, Default)]
pub struct Task {
    /// Lines of its table, in which `@3@` stands for the name of object 3.
    pub keys: String,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Read,
    Write,
    /// A loader's write.
    Load,
}

#[derive(Clone)]
pub struct Access {
    /// In microseconds, as all times here.
    pub time: u64,
    pub operation: Operation,
    pub addresses: Range<u64>,
    pub task: usize,
}

#[derive(Clone)]
pub enum Work {
    Tasks(Vec<usize>),
    Trace(Vec<Access>),
}

#[derive(Clone)]
pub struct Mode {
    pub share: f64,
    pub work: Work,
    pub period: Option<u64>,
    pub duration: Option<u64>,
    pub ends: bool,
}

impl Memory {
    pub fn region(&self, offset: u64) -> &Region {
        let range = self.range.as_ref().filter(|(offsets, _)| offsets.contains(&offset));
        range.map_or(&self.rest, |(_, region)| region)
    }
}

impl Region {
    fn scheme(&self, name: &str, word_bytes: u64) -> String {
        let code = match &self.code {
            Code::None => "code = 'none'".to_owned(),
            Code::Named(code) => format!("code = '{code}'"),
            Code::Matrix(columns) => {
                let row = |bit: u64| {
                    String::from_iter(columns.iter().map(|it| (it >> bit & 1).to_string()))
                };
                let rows = Vec::from_iter((0..columns.len() as u64 - 8 * word_bytes).map(row));
                format!("code = 'matrix'\nmatrix = {rows:?}")
            }
        };
        format!("[schemes.{name}]\n{code}\n{}", self.keys)
    }
}

impl Object {
    pub fn addresses(&self) -> Range<u64> {
        self.base..self.base + self.size * self.buffers
    }
}

impl System {
    fn name(&self, kind: &str, index: usize) -> String {
        if self.is_renamed { format!("{}-{kind}", 99 - index) } else { format!("{kind}{index}") }
    }

    pub fn object_at(&self, address: u64) -> Option<usize> {
        self.objects.iter().position(|object| object.addresses().contains(&address))
    }

    pub fn platform(&self) -> String {
        let mut text = "format = 1\n".to_owned();
        for (index, memory) in self.memories.iter().enumerate() {
            let Memory { word_bytes, strikes, interleave, rest, range } = memory;
            let (name, base) = (self.name("memory", index), index as u64 * MEMORY_BYTES);
            let keys = |region: &Region, scheme: &str| {
                let table = region.scheme(&format!("{name}-{scheme}"), *word_bytes);
                format!(
                    "ser = '{} FIT/bit'\nprotection = '{name}-{scheme}'\n{table}",
                    region.fit_per_bit
                )
            };
            text += &format!("[memories.{name}]\nbase = {base}\nsize = {MEMORY_BYTES}\n");
            text += &format!("word_bits = {}\nstrikes = {strikes:?}\n", 8 * word_bytes);
            text += &format!("interleave = {interleave}\n{}", keys(rest, "rest"));
            if let Some((offsets, region)) = range {
                let (base, size) = (base + offsets.start, offsets.end - offsets.start);
                text += &format!("[memories.{name}.ranges.r]\nbase = {base}\nsize = {size}\n");
                text += &keys(region, "range");
            }
        }
        for (index, burst) in self.bursts.iter().enumerate() {
            text += &format!("[dsps.p{index}]\nclock = '1 MHz'\nburst = {burst}\n");
        }
        text + &self.caches
    }

    fn task(&self, index: usize, task: &Task) -> String {
        let mut text = format!("[tasks.{}]\n{}", self.name("task", index), task.keys);
        for Entry { object, fail, corrupt, check } in &task.entries {
            let Check { detect, repair, latency } = check;
            let mut keys =
                format!("detect = {detect}, repair = {repair}, latency = '{latency} us'");
            keys.extend(corrupt.iter().map(|(result, p)| format!(", corrupt.@{result}@ = {p}")));
            writeln!(text, "reads.@{object}@ = {{ fail = {fail}, {keys} }}").unwrap();
        }
        let objects = 0..self.objects.len();
        objects.fold(text, |text, it| text.replace(&format!("@{it}@"), &self.name("object", it)))
    }

    fn trace(&self, accesses: &[Access]) -> String {
        let rows = accesses.iter().map(|Access { time, operation, addresses, task }| {
            let (operation, size) =
                (["R", "W", "preload"][*operation as usize], addresses.clone().count());
            format!("{time},{operation},{},{size},{}\n", addresses.start, self.name("task", *task))
        });
        "time_us,op,address,size,task\n".to_owned() + &String::from_iter(rows)
    }

    /// Also writes the traces that it names into `folder`.
    pub fn workload(&self, folder: &Path) -> String {
        let mut text = format!("format = 1\nuptime = '{}'\n", self.uptime);
        for (index, object) in self.objects.iter().enumerate() {
            let Object { base, size, buffers, output, retained, reloaded } = *object;
            let output = ["false", "true", "'each-write'"][output as usize];
            text += &format!(
                "[objects.{}]\nbase = {base}\nsize = {size}\n",
                self.name("object", index)
            );
            text += &format!("buffers = {buffers}\noutput = {output}\nretained = {retained}\n");
            text += &format!("reloaded = {reloaded}\n");
            if size % 2 == 0 {
                text += &format!("contents.noise = {{ seed = {index}, level = 0.4 }}\n");
            }
        }
        text.extend(self.tasks.iter().enumerate().map(|(index, task)| self.task(index, task)));
        for (index, Mode { share, work, period, duration, ends }) in self.modes.iter().enumerate() {
            text +=
                &format!("[modes.{}]\nshare = {share}\nends = {ends}\n", self.name("mode", index));
            text.extend(period.map(|time| format!("period = '{time} us'\n")));
            text.extend(duration.map(|time| format!("duration = '{time} us'\n")));
            text += &match work {
                Work::Tasks(tasks) => {
                    format!(
                        "tasks = {:?}\n",
                        Vec::from_iter(tasks.iter().map(|&it| self.name("task", it)))
                    )
                }
                Work::Trace(accesses) => {
                    let path = folder.join(format!("{index}.csv"));
                    std::fs::write(&path, self.trace(accesses)).unwrap();
                    format!("trace = '{}'\n", path.display())
                }
            };
        }
        text.extend(self.goal.map(|keys| format!("[goals.safe]\n{keys}\n")));
        text
    }

    /// Leaves the files in `folder`, for whoever looks into a failure.
    pub fn save(&self, folder: &Path) {
        std::fs::create_dir_all(folder).unwrap();
        std::fs::write(folder.join("p.toml"), self.platform()).unwrap();
        std::fs::write(folder.join("w.toml"), self.workload(folder)).unwrap();
    }

    pub fn study(&self, folder: &Path) -> derate::Result<Study> {
        Study::parse(&self.platform(), &self.workload(folder))
    }
}
