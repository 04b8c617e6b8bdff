//! A generated SoC of any size: a layered task graph on banks of SRAM.
//!
//! Objects are dealt out in turn to the tasks that write them, and to the banks that hold them.
//! Each is read by up to two of the ten tasks after its writer. Those of the last task are the
//! outputs. A wrong input fails its reader in 1 % of cases, and corrupts two of its results in 30 %
//! each, so an upset can reach most of what follows it, by many paths.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rand::rngs::ChaCha8Rng;
use rand::{Rng, SeedableRng};

const BANK_BYTES: usize = 320 << 10;
const PROCESSORS: usize = 8;
/// How far after its writer an object's readers can be.
const REACH: usize = 10;

#[derive(Clone, Copy)]
pub struct Soc {
    pub banks: usize,
    pub tasks: usize,
    pub objects: usize,
    pub object_bytes: usize,
    pub modes: usize,
    pub goals: usize,
    pub has_probabilities: bool,
    /// SEC-DED on every bank, and strikes of several cells.
    pub has_ecc: bool,
    /// Each processor is a unit that wears out, and each task has a budget for its timing.
    pub has_units: bool,
}

impl Soc {
    /// So many banks and tasks, and 25 objects for each task. The full size is 200.
    pub fn of_size(size: usize) -> Self {
        Self {
            banks: size,
            tasks: size,
            objects: 25 * size,
            object_bytes: 256,
            modes: 1,
            goals: 0,
            has_probabilities: false,
            has_ecc: false,
            has_units: false,
        }
    }

    /// Writes the platform and the workload into a folder, and returns their paths.
    pub fn write(&self, folder: &Path) -> [PathBuf; 2] {
        [("platform.toml", self.platform()), ("workload.toml", self.workload())].map(
            |(name, text)| {
                std::fs::write(folder.join(name), text).unwrap();
                folder.join(name)
            },
        )
    }

    pub fn platform(&self) -> String {
        let mut text = String::from("format = 1\nclocks.core = '1 GHz'\n");
        for bank in 0..self.banks {
            let base = 0x2000_0000 + bank * BANK_BYTES;
            text += &format!("[memories.m{bank}]\nbase = {base:#x}\nsize = {BANK_BYTES}\n");
            text += "word_bits = 64\nlatency = '1 cycle'\nser = '500 FIT/Mbit'\n";
            if self.has_ecc {
                text += "protection = 'secded'\nstrikes = [0.9, 0.08, 0.02]\ninterleave = 2\n";
            }
        }
        for processor in 0..PROCESSORS {
            text += &format!("[dsps.c{processor}]\nburst = 64\n");
            if self.has_units {
                text += &format!("[units.u{processor}]\nprocessor = 'c{processor}'\n");
                text += "area = '1 mm2'\nfault_rate = '100 FIT'\ncount = 1\n";
            }
        }
        text
    }

    pub fn workload(&self) -> String {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut below = |count: usize| random.next_u32() as usize % count;
        let mut text = String::from("format = 1\nmission_time = '8000 h'\n[objects]\n");
        let mut inputs = vec![BTreeSet::new(); self.tasks];
        for object in 0..self.objects {
            let (writer, bank, size) =
                (object % self.tasks, object % self.banks, self.object_bytes);
            let later = REACH.min(self.tasks - 1 - writer);
            for _ in (0..2).filter(|_| later > 0) {
                inputs[writer + 1 + below(later)].insert(object);
            }
            let output = if later == 0 { ", output = true" } else { "" };
            text += &format!("o{object} = {{ memory = 'm{bank}', size = {size}{output} }}\n");
        }
        for (task, inputs) in inputs.iter().enumerate() {
            let (processor, cycles) = (task % PROCESSORS, 1000 + below(1000));
            text += &format!("[tasks.t{task}]\non = 'c{processor}'\ncycles = {cycles}\n");
            if self.has_units {
                text += "timing = { max_rate = '5 FIT' }\n";
            }
            let results = self.results(task);
            text.extend(inputs.iter().map(|input| format!("consumes.o{input} = 'start'\n")));
            text.extend(results.iter().map(|result| format!("produces.o{result} = 'end'\n")));
            for input in inputs.iter().filter(|_| self.has_probabilities) {
                let (first, count) = (below(results.len()), results.len());
                let second = (first + 1 + below(count.max(2) - 1)) % count;
                let wrong = BTreeSet::from([first, second]).into_iter();
                let wrong = Vec::from_iter(wrong.map(|at| format!("o{} = 0.3", results[at])));
                let wrong = wrong.join(", ");
                text += &format!("reads.o{input} = {{ fail = 0.01, corrupt = {{ {wrong} }} }}\n");
            }
        }
        for mode in 0..self.modes {
            let (share, period) = (1.0 / self.modes as f64, 10_000 + 100 * mode);
            text += &format!("[modes.m{mode}]\nshare = {share:?}\nperiod = '{period} us'\n");
        }
        let outputs = self.results(self.tasks - 1).into_iter().cycle();
        for (goal, output) in (0..self.goals).zip(outputs) {
            text += &format!("[goals.g{goal}]\noutputs = ['o{output}']\n");
        }
        text
    }

    fn results(&self, task: usize) -> Vec<usize> {
        (task..self.objects).step_by(self.tasks).collect()
    }
}
