//! A plain simulator of caches that holds real data, as the manual describes them.
//!
//! Each byte has a value, and 64 flags, so that as many upsets can be followed in one run.

use super::generator::{BASE, Case, Event, Level, MEMORY_BYTES, Policy};

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Byte {
    pub value: u64,
    pub upsets: u64,
}

#[derive(Clone)]
pub struct Way {
    pub address: u64,
    pub valid: bool,
    pub dirty: bool,
    pub data: Vec<Byte>,
}

#[derive(Clone)]
pub struct Set {
    pub ways: Vec<Way>,
    /// Ways, the next victim first.
    order: Vec<usize>,
    /// For each subtree of ways, by its first way and its size: whether its upper half is older.
    upper_is_older: std::collections::BTreeMap<(usize, usize), bool>,
}

#[derive(Clone)]
pub struct Simulator<'a> {
    case: &'a Case,
    pub memory: Vec<Byte>,
    pub caches: Vec<Vec<Set>>,
    random: Vec<u64>,
    jobs: [Option<u32>; 3],
    writes: u64,
    /// The cache that the upsets have struck, or else the memory.
    pub struck: Option<usize>,
    /// By task, the upsets that it has read.
    pub read: [u64; 3],
    /// The upsets that parity has reported, and those that it has reported or cured.
    pub detected: u64,
    stopped: u64,
    /// A digest of all values that were read, or `None` after a write-back to no memory.
    pub values: Option<u64>,
    /// By cache: read hits, read misses, write hits, write misses and write-backs.
    pub counts: Vec<[u64; 5]>,
}

/// A cache, a set and a way.
type Slot = (usize, usize, usize);

impl<'a> Simulator<'a> {
    pub fn new(case: &'a Case) -> Self {
        let sets = |level: &Level| {
            let set = |set: u64| {
                let data = vec![Byte::default(); level.line as usize];
                let way = Way { address: set * level.line, valid: false, dirty: false, data };
                let (ways, order) = (vec![way; level.ways], (0..level.ways).collect());
                Set { ways, order, upper_is_older: Default::default() }
            };
            (0..level.sets).map(set).collect()
        };
        Self {
            case,
            memory: (0..MEMORY_BYTES).map(|at| Byte { value: 1 + at, upsets: 0 }).collect(),
            caches: case.levels.iter().map(sets).collect(),
            random: vec![1; case.levels.len()],
            jobs: [None; 3],
            writes: 1000,
            struck: None,
            read: [0; 3],
            detected: 0,
            stopped: 0,
            values: Some(0),
            counts: vec![[0; 5]; case.levels.len()],
        }
    }

    /// The valid lines of each set, in the order in which LRU or FIFO would replace them.
    pub fn contents(&self) -> Vec<Vec<(u64, bool)>> {
        let lines = |set: &Set| {
            let ways = set.order.iter().map(|&way| &set.ways[way]).filter(|way| way.valid);
            ways.map(|way| (way.address, way.dirty)).collect()
        };
        self.caches.iter().flatten().map(lines).collect()
    }

    /// Runs the rest of the trace, from one of its events on.
    pub fn run_from(&mut self, first: usize) {
        self.case.events[first..].iter().for_each(|event| self.step(event));
        self.jobs = [None; 3];
    }

    pub fn step(&mut self, event: &Event) {
        let case = self.case;
        if self.jobs[event.task].replace(event.job) != Some(event.job) {
            case.maintenance.iter().filter(|it| it.task == event.task).for_each(|order| {
                let caches =
                    (0..case.levels.len()).filter(|&it| order.cache.is_none_or(|own| own == it));
                caches.for_each(|cache| self.maintain(cache, order.key, order.bytes.clone()));
            });
        }
        let first = case.first_level(event.task, event.op == 'F');
        let longest = case.levels.iter().map(|level| level.line).max().unwrap();
        let line = first.map_or(longest, |cache| case.levels[cache].line);
        let addresses = Vec::from_iter(event.address..event.address + event.size);
        for part in addresses.chunk_by(|one, next| one / line == next / line) {
            let (start, path) =
                (part[0], Vec::from_iter(std::iter::successors(first, |&it| case.levels[it].next)));
            let asks = !first.is_some_and(|cache| self.is_enough(cache, start, event.op == 'W'));
            for other in (0..case.levels.len()).filter(|cache| asks && !path.contains(cache)) {
                let (key, from) =
                    (if event.op == 'W' { "flushes" } else { "cleans" }, start / longest * longest);
                self.maintain(other, key, from..from + longest);
            }
            if event.op == 'W' {
                self.writes += 1;
                self.write(first, start, &vec![Byte { value: self.writes, upsets: 0 }; part.len()]);
                continue;
            }
            for Byte { value, upsets } in self.read_bytes(first, start, part.len()) {
                self.read[event.task] |= upsets & !self.stopped;
                self.values =
                    self.values.map(|all| all.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ value);
            }
        }
    }

    /// Whether a cache with none above it serves an access without asking the others: a read that
    /// hits, or a write that hits a dirty line. Only a wrong tag or state bit makes that matter.
    fn is_enough(&self, cache: usize, address: u64, writes: bool) -> bool {
        let Level { line, sets, .. } = self.case.levels[cache];
        let mut ways = self.caches[cache][(address / line % sets) as usize].ways.iter();
        let hit = ways.find(|way| way.valid && way.address == address / line * line);
        self.case.levels.iter().all(|level| level.next != Some(cache))
            && hit.is_some_and(|way| way.dirty || !writes)
    }

    fn maintain(&mut self, cache: usize, key: &str, bytes: std::ops::Range<u64>) {
        let (line, mut slots) = (self.case.levels[cache].line, Vec::new());
        for (set, own) in self.caches[cache].iter().enumerate() {
            let ways = own.ways.iter().enumerate().filter(|(_, way)| way.valid);
            let ways =
                ways.filter(|(_, it)| it.address < bytes.end && bytes.start < it.address + line);
            slots.extend(ways.map(|(way, it)| (it.address, (cache, set, way))));
        }
        slots.sort();
        for (_, slot) in slots {
            if key != "invalidates" {
                self.clean(slot);
            }
            (self.way(slot).valid, self.way(slot).dirty) = (key == "cleans", false);
        }
    }

    fn way(&mut self, (cache, set, way): Slot) -> &mut Way {
        &mut self.caches[cache][set].ways[way]
    }

    fn clean(&mut self, slot: Slot) {
        let Way { address, dirty, data, .. } = self.way(slot).clone();
        if dirty {
            self.counts[slot.0][4] += 1;
            self.decode(Some(slot), address, data.len(), false);
            self.write(self.case.levels[slot.0].next, address, &data);
            self.way(slot).dirty = false;
        }
    }

    /// The bytes of a slot or of the memory, and the position of an address in them.
    fn cells(&mut self, at: Option<Slot>, address: u64) -> (&mut [Byte], usize) {
        match at {
            Some(slot) => {
                let way = self.way(slot);
                (&mut way.data, (address - way.address) as usize)
            }
            None => (&mut self.memory, (address - BASE) as usize),
        }
    }

    /// Parity sees each word that is read, or of which only a part is written.
    fn decode(&mut self, at: Option<Slot>, address: u64, size: usize, writes: bool) {
        // A copy of wrong data is encoded like any other.
        let is_struck = at.map(|slot| slot.0) == self.struck;
        if !is_struck || !at.map_or(self.case.has_parity, |it| self.case.levels[it.0].has_parity) {
            return;
        }
        let is_clean = at.is_some_and(|slot| !self.way(slot).dirty);
        let (cells, start) = self.cells(at, address);
        let words = (start / 4 * 4..start + size).step_by(4);
        let words = words.filter(|&word| !writes || word < start || word + 4 > start + size);
        let upsets =
            words.flat_map(|word| &cells[word..word + 4]).fold(0, |all, it| all | it.upsets);
        self.detected |= if is_clean { 0 } else { upsets & !self.stopped };
        self.stopped |= upsets;
    }

    fn level_for(&self, level: Option<usize>, address: u64) -> Option<usize> {
        let own = &self.case.levels[level?];
        let is_held =
            (BASE..BASE + MEMORY_BYTES).contains(&address) && !own.uncached.contains(&address);
        if is_held { level } else { self.level_for(own.next, address) }
    }

    fn look_up(&mut self, cache: usize, address: u64, writes: bool) -> Option<Slot> {
        let Level { line, sets, policy, .. } = self.case.levels[cache];
        let set = (address / line % sets) as usize;
        let mut ways = self.caches[cache][set].ways.iter();
        let way = ways.position(|way| way.valid && way.address == address / line * line);
        self.counts[cache][2 * usize::from(writes) + usize::from(way.is_none())] += 1;
        if policy != Policy::Fifo {
            self.caches[cache][set].note_use(way?);
        }
        Some((cache, set, way?))
    }

    fn fill(&mut self, cache: usize, address: u64) -> Slot {
        let Level { line, sets, ways, policy, next, .. } = self.case.levels[cache];
        let set = (address / line % sets) as usize;
        let own = &self.caches[cache][set];
        let way = own.ways.iter().position(|way| !way.valid).unwrap_or_else(|| match policy {
            Policy::Lru | Policy::Fifo => own.order[0],
            Policy::Plru => own.oldest_in(0, ways),
            Policy::Random => {
                let state = &mut self.random[cache];
                *state ^= *state << 13;
                *state ^= *state >> 7;
                *state ^= *state << 17;
                (*state >> 32) as usize % ways
            }
        });
        if self.way((cache, set, way)).valid {
            self.clean((cache, set, way));
        }
        let address = address / line * line;
        let data = self.read_bytes(next, address, line as usize);
        *self.way((cache, set, way)) = Way { address, valid: true, dirty: false, data };
        self.caches[cache][set].note_use(way);
        (cache, set, way)
    }

    fn read_bytes(&mut self, level: Option<usize>, address: u64, size: usize) -> Vec<Byte> {
        let at = self.level_for(level, address).map(|cache| {
            self.look_up(cache, address, false).unwrap_or_else(|| self.fill(cache, address))
        });
        self.decode(at, address, size, false);
        let (cells, start) = self.cells(at, address);
        cells[start..start + size].to_vec()
    }

    fn write(&mut self, level: Option<usize>, address: u64, data: &[Byte]) {
        let put = |this: &mut Self, at: Option<Slot>| {
            this.decode(at, address, data.len(), true);
            let (cells, start) = this.cells(at, address);
            cells[start..start + data.len()].copy_from_slice(data);
        };
        match self.level_for(level, address) {
            None if !(BASE..BASE + MEMORY_BYTES).contains(&address) => self.values = None,
            None => put(self, None),
            Some(cache) if self.case.levels[cache].writes_back => {
                let slot =
                    self.look_up(cache, address, true).unwrap_or_else(|| self.fill(cache, address));
                put(self, Some(slot));
                self.way(slot).dirty = true;
            }
            Some(cache) => {
                if let Some(slot) = self.look_up(cache, address, true) {
                    put(self, Some(slot));
                }
                self.write(self.case.levels[cache].next, address, data);
            }
        }
    }
}

impl Set {
    fn note_use(&mut self, way: usize) {
        self.order.retain(|&other| other != way);
        self.order.push(way);
        let sizes = (1..=self.ways.len().ilog2()).map(|power| 1 << power);
        for size in sizes {
            self.upper_is_older.insert((way / size * size, size), way % size < size / 2);
        }
    }

    fn oldest_in(&self, first: usize, size: usize) -> usize {
        match self.upper_is_older.get(&(first, size)) {
            _ if size == 1 => first,
            Some(true) => self.oldest_in(first + size / 2, size / 2),
            _ => self.oldest_in(first, size / 2),
        }
    }
}
