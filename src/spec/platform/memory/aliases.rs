//! The further addresses that lead to a memory's cells, and the platform's map of all addresses.

use super::{Memory, MemoryFile};
use crate::error::Result;
use crate::spec::platform::address_map::{AddressMap, AddressWindow, BAND_BYTES_PER_BYTE};
use crate::spec::{Platform, TomlKey};
use crate::units::{Address, AddressRange, ByteSize};

pub(crate) const MAX_ALIASES: usize = 64;
/// How often a memory may repeat.
const MAX_REPEATS: u64 = 1 << 24;

#[derive(Clone, Default)]
pub(crate) struct MemoryAliases {
    /// The addresses from its base on through which it repeats.
    repeated: Option<AddressRange>,
    others: Vec<AddressRange>,
    bit_band: Option<AddressRange>,
}

impl MemoryAliases {
    /// `home` has the addresses of the memory `at` itself.
    pub(super) fn check(at: &TomlKey, file: &MemoryFile, home: AddressRange) -> Result<Self> {
        let from = |at: TomlKey, base: Address, size: Option<u64>| {
            let too_high = || at.error("this runs past the last 64-bit address").fix("lower it");
            size.and_then(|size| AddressRange::new(base, size)).ok_or_else(too_high)
        };
        if file.aliases.len() > MAX_ALIASES {
            let count = file.aliases.len();
            let cause =
                format!("a memory may have {MAX_ALIASES} aliases at most, and this has {count}");
            return at.key("aliases").refuse(cause, "give `decoded_size` for one that repeats");
        }
        let others = (file.aliases.iter().enumerate()).map(|(position, base)| {
            from(at.key("aliases").key(position), base.0, Some(home.size()))
        });
        let band_bytes = home.size().checked_mul(BAND_BYTES_PER_BYTE);
        let bit_band = file.bit_band.map(|base| from(at.key("bit_band"), base.0, band_bytes));
        let repeated = file.decoded_size.map(|size| {
            let at = at.key("decoded_size");
            check_repeats(&at, home.size(), size.0.0)?;
            from(at, home.base(), Some(size.0.0))
        });
        Ok(Self {
            repeated: repeated.transpose()?,
            others: others.collect::<Result<_>>()?,
            bit_band: bit_band.transpose()?,
        })
    }
}

fn check_repeats(at: &TomlKey, size: u64, decoded: u64) -> Result<()> {
    if !size.is_power_of_two() {
        let cause = format!("ignoring address bits cannot repeat a memory of {}", ByteSize(size));
        return at.refuse(cause, "list the bases at which it appears in `aliases`");
    }
    if !at.within(decoded, size..=size.saturating_mul(MAX_REPEATS))?.is_multiple_of(size) {
        let cause = format!("this is no multiple of the memory's {}", ByteSize(size));
        return at.refuse(cause, "give the size of all the addresses that select the memory");
    }
    Ok(())
}

impl Memory {
    /// The first key in its table that makes its addresses more than a base plus an offset.
    pub(crate) fn map_key(&self) -> Option<&'static str> {
        let MemoryAliases { repeated, others, bit_band } = &self.aliases;
        let keys = [
            ("aliases", !others.is_empty()),
            ("decoded_size", repeated.is_some()),
            ("bit_band", bit_band.is_some()),
            ("bank_stride", self.bank.is_some()),
        ];
        keys.into_iter().find_map(|(key, is_given)| is_given.then_some(key))
    }

    /// What those keys say, as a ledger keeps it. It is empty if there are none.
    pub(crate) fn map_description(&self) -> String {
        let MemoryAliases { repeated, others, bit_band } = &self.aliases;
        let mut bases = Vec::from_iter(others.iter().map(|alias| alias.base()));
        bases.sort();
        let bank = self
            .layout()
            .bank
            .map(|it| format!(", bank {} at a stride of {} bytes", it.index, it.stripes.stride));
        let parts = bank.into_iter().chain(repeated.map(|it| format!(", repeated through {it}")));
        let parts = parts.chain(bases.iter().map(|base| format!(", an alias at {base}")));
        parts.chain(bit_band.map(|it| format!(", a bit-band region at {}", it.base()))).collect()
    }

    /// Its windows: its own, its aliases in their order, and its bit-band region. `memory` is its
    /// position. The first of some banks has the windows of them all.
    pub(in crate::spec::platform) fn windows(&self, memory: usize) -> Vec<AddressWindow> {
        let (MemoryAliases { repeated, others, bit_band }, bank) =
            (&self.aliases, self.layout().bank);
        let (home, stripes) = (self.span, bank.map(|bank| bank.stripes));
        let window = |span, is_bit_band| AddressWindow { span, home, memory, stripes, is_bit_band };
        let whole = [repeated.unwrap_or(home)].into_iter().chain(others.iter().copied());
        let all = whole.map(|span| window(span, false)).chain(bit_band.map(|it| window(it, true)));
        all.filter(|_| bank.is_none_or(|bank| bank.index == 0)).collect()
    }
}

impl Platform {
    /// Fails at the first key of an address map in one of these memories, if there is any. `cause`
    /// completes a sentence about such a memory.
    pub(crate) fn refuse_maps(
        &self,
        memories: impl IntoIterator<Item = usize>,
        cause: &str,
        fix: &str,
    ) -> Result<()> {
        let mut keys =
            memories.into_iter().filter_map(|it| Some((it, self.memories[it].map_key()?)));
        let Some((memory, key)) = keys.next() else { return Ok(()) };
        let at = self.memory_table(memory);
        at.key(key).refuse(format!("`{}` has `{key}`, {cause}", at.name()), fix)
    }

    /// The map of the memories that are there so far. Refuses two windows that overlap.
    pub(in crate::spec::platform) fn check_map(&self) -> Result<AddressMap> {
        let windows = self.memories.values().enumerate().flat_map(|(at, it)| it.windows(at));
        let map = AddressMap::new(windows.collect());
        let Some(pair) = map.clash() else { return Ok(map) };
        let mut pair = pair.map(|window| (window, self.describe_window(&window)));
        // An alias is blamed before a memory, and a later memory before an earlier one.
        pair.sort_by_key(|(window, _)| (window.span != window.home, window.memory));
        let [(_, (other, _)), (_, (own, at))] = pair;
        at.refuse(format!("{own} overlaps {other}"), "move or shrink one of them")
    }

    /// A window in words, and the key that gives it.
    fn describe_window(&self, window: &AddressWindow) -> (String, TomlKey) {
        let (at, AddressWindow { span, home, .. }) = (self.memory_table(window.memory), *window);
        let others = &self.memories[window.memory].aliases.others;
        let (what, key) = match others.iter().rposition(|&alias| alias == span) {
            _ if window.is_bit_band => ("the bit-band region of ", at.key("bit_band")),
            Some(position) => ("an alias of ", at.key("aliases").key(position)),
            None if span != home => ("the `decoded_size` of ", at.key("decoded_size")),
            None => ("", at.key("base")),
        };
        (format!("{what}`{}` ({span})", at.name()), key)
    }
}
