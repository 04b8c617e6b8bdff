//! The state of the peripherals that the platform describes: what their registers hold, and when
//! each ready bit and each interrupt is due.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::lines::LineSet;
use crate::spec::platform::{Clearing, PeripheralMap, RegisterBit};
use crate::units::Clock;

const NEVER: u64 = u64::MAX;

#[derive(Clone)]
pub(super) struct Peripherals {
    pub(super) map: Arc<PeripheralMap>,
    clock: Clock,
    /// By the place of a register, if it may differ from its value at reset.
    values: FxHashMap<usize, u32>,
    /// By event, the cycle at which it is next due; and the earliest of those.
    due: Vec<u64>,
    first_due: u64,
    /// The lines of the interrupts whose bits are set.
    pub(super) levels: LineSet,
}

impl PartialEq for Peripherals {
    fn eq(&self, other: &Self) -> bool {
        (&self.values, &self.due) == (&other.values, &other.due)
    }
}

impl Peripherals {
    pub(super) fn new(map: Arc<PeripheralMap>, clock: Clock) -> Self {
        let (values, levels) = Default::default();
        let mut all = Self {
            due: vec![NEVER; map.events.len()],
            first_due: NEVER,
            map,
            clock,
            values,
            levels,
        };
        for (number, event) in all.map.clone().events.iter().enumerate() {
            if event.condition.is_none_or(|bit| all.is_set(bit)) {
                all.due[number] = clock.cycles_in(event.delay);
            }
        }
        all.settle();
        all
    }

    pub(super) fn value(&self, register: usize) -> u32 {
        self.values.get(&register).copied().unwrap_or(self.map.registers[register].reset)
    }

    fn is_set(&self, bit: RegisterBit) -> bool {
        self.value(bit.register) & bit.mask != 0
    }

    fn set(&mut self, RegisterBit { register, mask }: RegisterBit, is_set: bool) {
        self.values.insert(register, self.value(register) & !mask | if is_set { mask } else { 0 });
    }

    /// To be called after any change.
    fn settle(&mut self) {
        let mut levels = LineSet::default();
        for event in &self.map.events {
            let is_raised =
                |_: &_| self.is_set(event.flag) && event.condition.is_none_or(|it| self.is_set(it));
            event.interrupt.filter(is_raised).inspect(|&(line, _)| levels.set(line, true));
        }
        (self.levels, self.first_due) = (levels, self.due.iter().copied().min().unwrap_or(NEVER));
    }

    /// The cycle of the next event, or `u64::MAX` if there is none.
    #[inline]
    pub(super) fn next_event(&self) -> u64 {
        self.first_due
    }

    /// Lets the events happen that are due by a cycle. `pulses` gets the lines that they pulse.
    #[inline]
    pub(super) fn advance(&mut self, cycle: u64, pulses: &mut LineSet) {
        if cycle < self.first_due {
            return;
        }
        for (number, event) in self.map.clone().events.iter().enumerate() {
            let Some(late) = cycle.checked_sub(self.due[number]) else { continue };
            let period = self.clock.cycles_in(event.delay).max(1);
            self.due[number] =
                if event.repeats { cycle.saturating_add(period - late % period) } else { NEVER };
            self.set(event.flag, true);
            event.interrupt.filter(|_| event.flag.mask == 0).inspect(|it| pulses.set(it.0, true));
        }
        self.settle();
    }

    /// Notes a load from a register, or a store of `value` to the bits `lanes` of it.
    pub(super) fn access(&mut self, register: usize, store: Option<[u32; 2]>, cycle: u64) {
        let (old, [value, lanes]) = (self.value(register), store.unwrap_or_default());
        let changed = self.map.registers[register].writable & lanes;
        self.values.insert(register, old & !changed | value & changed);
        for (number, event) in self.map.clone().events.iter().enumerate() {
            let own = if event.flag.register == register { event.flag.mask & lanes } else { 0 };
            let is_cleared = event.interrupt.is_some_and(|(_, clearing)| match clearing {
                Clearing::StoredOne => own & value != 0,
                Clearing::StoredZero => own & !value != 0,
                Clearing::Access(by) => by == register,
            });
            if is_cleared {
                self.set(event.flag, false);
            }
            let Some(bit) =
                event.condition.filter(|it| it.register == register && it.mask & lanes != 0)
            else {
                continue;
            };
            let starts_anew = event.interrupt.is_some() && !event.repeats && value & bit.mask != 0;
            if !self.is_set(bit) {
                self.due[number] = NEVER;
                self.set(event.flag, event.interrupt.is_some() && self.is_set(event.flag));
            } else if old & bit.mask == 0 || starts_anew {
                self.due[number] = cycle.saturating_add(self.clock.cycles_in(event.delay));
            }
        }
        self.settle();
    }
}
