//! Finds the bits of a named signal among a waveform's variables.
//!
//! A name is the end of a path such as `tb.dut.ram.addr`, and may select bits, as in `addr[9:2]`.
//! A netlist's flat names, such as `dut/ram/addr`, count as paths too. A vector may have been
//! dumped whole, in slices, or bit by bit.

use std::cmp::Ordering;

use indexmap::{IndexMap, IndexSet};

use crate::error::{Error, Result, list, refuse};
use crate::spec::workload::{SramPort, signal_path};

/// Enough for a mask with a bit for each of the widest word's.
const MAX_WIDTH: usize = 4096;
const MAX_PATH: usize = 4096;
/// Variables that are kept because they end like a wanted name, and others for suggestions.
const MAX_KEPT: usize = 100_000;
const MAX_SUGGESTED: usize = 10_000;

/// A variable as its file tells it from others. Aliases share it.
pub(super) type VariableId = Box<[u8]>;

pub(super) struct Variable {
    id: VariableId,
    width: usize,
    range: BitRange,
}

/// The numbers of the leftmost and the rightmost bit.
type BitRange = (i64, i64);

/// One bit of a variable, counted from the right.
#[derive(PartialEq)]
pub(super) struct VariableBit<'a> {
    pub(super) id: &'a VariableId,
    pub(super) width: usize,
    pub(super) bit: usize,
}

/// The variables of a waveform that may be one of the ports' signals.
#[derive(Default)]
pub(super) struct SignalTable {
    /// The last parts of the wanted names, in lower case.
    wanted: IndexSet<String>,
    /// The scopes that are open, each with a point after it, and where each starts.
    path: String,
    starts: Vec<usize>,
    found: IndexMap<String, Vec<Variable>>,
    kept: usize,
    /// Some other variables' names, to suggest in place of a misspelt one.
    others: IndexSet<String>,
}

/// Splits `addr[9:2]` or `addr [3]` into the name and the numbers.
fn split_range(name: &str) -> (&str, Option<BitRange>) {
    let split = || {
        let (stem, range) = name.strip_suffix(']')?.rsplit_once('[')?;
        let (left, right) = range.split_once(':').unwrap_or((range, range));
        let [left, right] = [left, right].map(|end| end.trim().parse::<i32>().ok().map(i64::from));
        Some((stem.trim_end(), Some((left?, right?))))
    };
    split().unwrap_or((name, None))
}

fn leaf(name: &str) -> String {
    name.rsplit('.').next().unwrap_or(name).to_lowercase()
}

impl SignalTable {
    pub(super) fn new(ports: &[SramPort]) -> Self {
        let names = ports.iter().flat_map(|port| {
            let controls = [&port.enable, &port.read, &port.write, &port.mask];
            let data = [&port.write_data, &port.read_data].into_iter().flatten();
            let controls = controls.into_iter().flatten().map(|it| &it.name);
            controls.chain([&port.clock, &port.address]).chain(data)
        });
        let wanted = names.flat_map(|name| [leaf(name), leaf(split_range(name).0)]).collect();
        Self { wanted, ..Self::default() }
    }

    pub(super) fn enter(&mut self, scope: &str) -> Result<()> {
        self.starts.push(self.path.len());
        self.path.extend([&signal_path(scope), "."]);
        if self.path.len() > MAX_PATH {
            let cause = format!("this scope's path has {} bytes", self.path.len());
            return Err(Error::new(cause + ", and is longer than the limit of 4 KiB")
                .fix("check that each scope is closed"));
        }
        Ok(())
    }

    pub(super) fn leave(&mut self) {
        self.path.truncate(self.starts.pop().unwrap_or(0));
    }

    pub(super) fn declare(&mut self, name: &str, width: usize, id: &[u8]) -> Result<()> {
        let name = &signal_path(name)[..];
        // The number after a word of an array is part of its name.
        let (name, range) = match split_range(name) {
            (stem, Some((left, right))) if left.abs_diff(right) + 1 == width as u64 => {
                (stem, (left, right))
            }
            _ => (name, (width as i64 - 1, 0)),
        };
        let is_wanted = self.wanted.contains(&leaf(name));
        if is_wanted && (self.kept == MAX_KEPT || name.len().max(id.len()) > MAX_PATH) {
            let cause = match name.len().max(id.len()) {
                ..=MAX_PATH => {
                    format!("too many variables are named like a signal: over {MAX_KEPT}")
                }
                long => {
                    format!("a variable's name or code has {long} bytes, and the limit is 4 KiB")
                }
            };
            return refuse(cause, "dump the SRAM's scope alone");
        }
        if is_wanted {
            let variable = Variable { id: id.into(), width, range };
            self.found.entry(self.path.clone() + name).or_default().push(variable);
            self.kept += 1;
        } else if self.others.len() < MAX_SUGGESTED {
            self.others.insert(format!("{:.100}", name.rsplit('.').next().unwrap_or(name)));
        }
        Ok(())
    }

    /// The bits of a signal, the rightmost first.
    pub(super) fn find(&self, name: &str) -> Result<Vec<VariableBit<'_>>> {
        let (stem, range) = split_range(name);
        let whole = self.paths(name);
        let (paths, range) =
            if whole.is_empty() { (self.paths(stem), range) } else { (whole, None) };
        let Some(&(_, first)) = paths.first() else { return Err(self.missing(stem)) };
        let bits = select(stem, first, range).map_err(|error| error.during(format!("`{name}`")))?;
        // One net has a name in each module that it passes through.
        let is_same = |other| select(stem, other, range).is_ok_and(|other| other == bits);
        if !paths[1..].iter().all(|&(_, other)| is_same(other)) {
            let paths = list(paths.iter().map(|(path, _)| path));
            return Err(Error::new(format!("`{name}` could be any of {paths}"))
                .fix("give more of its path, or a `scope`"));
        }
        Ok(bits)
    }

    /// The variables whose path is `name`, or else ends in it. Another letter case is tried last.
    fn paths(&self, name: &str) -> Vec<(&str, &[Variable])> {
        let (end, lower) = (format!(".{name}"), name.to_lowercase());
        let lower_end = format!(".{lower}");
        let tests: [&dyn Fn(&str) -> bool; 4] = [
            &|path| path == name,
            &|path| path.ends_with(&end),
            &|path| path.to_lowercase() == lower,
            &|path| path.to_lowercase().ends_with(&lower_end),
        ];
        let all = || self.found.iter().map(|(path, variables)| (&path[..], &variables[..]));
        let mut matches = tests.iter().map(|test| Vec::from_iter(all().filter(|it| test(it.0))));
        matches.find(|paths| !paths.is_empty()).unwrap_or_default()
    }

    fn missing(&self, name: &str) -> Error {
        let error = Error::new(format!("the waveform has no signal `{name}`"));
        let alike = Vec::from_iter(self.found.keys().filter(|path| leaf(path) == leaf(name)));
        match alike.is_empty() {
            true => error.suggest(&leaf(name), self.others.iter().map(String::as_str)),
            false => error.fix(format!("it has {}", list(alike))),
        }
    }
}

/// The lowest and the highest number of a vector's bits.
fn extent(pieces: &[Variable]) -> (i64, i64) {
    let ends = || pieces.iter().flat_map(|one| [one.range.0, one.range.1]);
    (ends().min().unwrap_or(0), ends().max().unwrap_or(0))
}

/// The range with which a vector was declared, as far as the pieces in the dump show it.
///
/// A slice has the vector's direction. Single bits have none, and simulators list them either from
/// the left or from bit 0. So only a list that counts down is evidence, of a range that does too.
fn declared_range(name: &str, pieces: &[Variable]) -> Result<BitRange> {
    let (low, high) = extent(pieces);
    let has_slice = |direction| pieces.iter().any(|one| one.range.0.cmp(&one.range.1) == direction);
    let mut listed = IndexSet::new();
    listed.extend(pieces.iter().map(|one| one.range.0));
    match (has_slice(Ordering::Less), has_slice(Ordering::Greater)) {
        (true, false) => Ok((low, high)),
        (false, true) => Ok((high, low)),
        (false, false) if listed.iter().rev().is_sorted() => Ok((high, low)),
        _ => refuse(
            "it is dumped in pieces, which do not show which bit is the most significant",
            format!(
                "give its range as it is declared: `{name}[{high}:{low}]` or `{name}[{low}:{high}]`"
            ),
        ),
    }
}

/// The bits of the vector `name` that `range` selects, or else all.
fn select<'a>(
    name: &str,
    variables: &'a [Variable],
    range: Option<BitRange>,
) -> Result<Vec<VariableBit<'a>>> {
    let (left, right) = range.map_or_else(|| declared_range(name, variables), Ok)?;
    let selected = left.abs_diff(right).saturating_add(1).max(variables.len() as u64);
    let mut widths = [selected].into_iter().chain(variables.iter().map(|one| one.width as u64));
    if let Some(width) = widths.find(|width| !(1..=MAX_WIDTH as u64).contains(width)) {
        let cause = format!("a signal has 1 to {MAX_WIDTH} bits, and this has {width}");
        return refuse(cause, "name another");
    }
    let numbers = (0..=(left - right).abs()).map(|step| right + step * (left - right).signum());
    let places = numbers.map(|number| {
        let holds = |one: &&Variable| {
            (one.range.0.min(one.range.1)..=one.range.0.max(one.range.1)).contains(&number)
        };
        let one = variables.iter().find(holds).ok_or_else(|| {
            let (low, high) = extent(variables);
            Error::new(format!("the waveform lacks its bit {number}"))
                .fix(format!("select from the bits that it has, which go from {low} to {high}"))
        })?;
        if variables.iter().any(|other| other.range == one.range && other.id != one.id) {
            return refuse("the waveform has two nets of this name", "dump only one of them");
        }
        let bit = number.abs_diff(one.range.1) as usize;
        Ok(VariableBit { id: &one.id, width: one.width, bit })
    });
    places.collect()
}
