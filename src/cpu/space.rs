//! The memories that a core has to itself, as one flat array. It notes which pages are written, so
//! that a fault-injection run can be undone by restoring only those.

/// The unit in which changes are noted.
pub(crate) const PAGE_BYTES: usize = 256;

/// Addresses of one memory that all take the same time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MemoryBank {
    pub(crate) base: u32,
    pub(crate) size: u32,
    pub(crate) memory: u16,
    /// Of `base` in that memory.
    pub(crate) offset: u32,
    /// Cycles that a read adds, a write, and a write of fewer than `word_bytes`.
    pub(crate) waits: [u32; 3],
    pub(crate) word_bytes: u32,
    /// Whether it stands for all the interleaved banks from `memory` on. Its offsets and its timing
    /// then mean nothing.
    pub(crate) is_interleaved: bool,
    /// Whether it does, or some of its addresses are those of peripherals or of inputs.
    pub(crate) is_unusual: bool,
    /// Where it starts in the array.
    pub(crate) start: usize,
}

impl MemoryBank {
    #[inline(always)]
    pub(crate) fn index(&self, address: u32) -> usize {
        self.start + (address - self.base) as usize
    }

    #[inline(always)]
    pub(crate) fn offset_of(&self, address: u32) -> u32 {
        self.offset + (address - self.base)
    }
}

#[derive(Clone, Default)]
pub(crate) struct AddressSpace {
    pub(crate) banks: Vec<MemoryBank>,
    bytes: Vec<u8>,
    is_changed: Vec<bool>,
    changed: Vec<usize>,
}

impl AddressSpace {
    /// All zeros. Only the pages that are written cost memory.
    pub(crate) fn new(mut banks: Vec<MemoryBank>) -> Self {
        let mut length = 0;
        for bank in &mut banks {
            // An aligned word stays aligned.
            bank.start = length + bank.base as usize % 4;
            length = (bank.start + bank.size as usize).next_multiple_of(PAGE_BYTES);
        }
        let is_changed = vec![false; length / PAGE_BYTES];
        Self { banks, bytes: vec![0; length], is_changed, changed: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The bank that has all of these bytes.
    #[inline(always)]
    pub(crate) fn bank(&self, address: u32, size: u32) -> Option<&MemoryBank> {
        let end = |bank: &MemoryBank| u64::from(address.wrapping_sub(bank.base)) + u64::from(size);
        self.banks.iter().find(|bank| end(bank) <= u64::from(bank.size))
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize, size: u32) -> u32 {
        let bytes = &self.bytes[index..index + size as usize];
        match *bytes {
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
            [a, b] => u16::from_le_bytes([a, b]).into(),
            _ => bytes.iter().rfold(0, |all, &byte| all << 8 | u32::from(byte)),
        }
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, index: usize, size: u32, value: u32) {
        let (bytes, size) = (value.to_le_bytes(), size as usize);
        match size {
            4 => self.bytes[index..index + 4].copy_from_slice(&bytes),
            _ => self.bytes[index..index + size].iter_mut().zip(bytes).for_each(|(to, b)| *to = b),
        }
        for page in [index / PAGE_BYTES, (index + size - 1) / PAGE_BYTES] {
            if !self.is_changed[page] {
                self.note_change(page);
            }
        }
    }

    #[cold]
    fn note_change(&mut self, page: usize) {
        self.is_changed[page] = true;
        self.changed.push(page);
    }

    #[inline(always)]
    pub(crate) fn peek(&self, address: u32, size: u32) -> Option<u32> {
        self.bank(address, size).map(|bank| self.get(bank.index(address), size))
    }

    /// The pages that were written since the last call.
    pub(crate) fn take_changed(&mut self) -> Vec<usize> {
        self.changed.iter().for_each(|&page| self.is_changed[page] = false);
        std::mem::take(&mut self.changed)
    }

    pub(crate) fn page(&mut self, page: usize) -> &mut [u8; PAGE_BYTES] {
        &mut self.bytes.as_chunks_mut().0[page]
    }

    /// Takes over what was written to another space, whose addresses it must all have.
    pub(crate) fn adopt(&mut self, other: &Self) {
        for old in &other.banks {
            let Some(&new) = self.bank(old.base, old.size) else { continue };
            let size = old.size as usize;
            self.bytes[new.index(old.base)..][..size]
                .copy_from_slice(&other.bytes[old.start..][..size]);
        }
    }
}
