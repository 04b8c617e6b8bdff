//! The nested vectored interrupt controller, or NVIC: which exceptions are enabled, pending and
//! active, and which of them goes first. A lower priority value is more urgent.

use crate::cpu::lines::LineSet;

/// The numbers of exceptions.
pub(super) const NMI: u32 = 2;
pub(super) const HARD_FAULT: u32 = 3;
pub(super) const MEMORY_FAULT: u32 = 4;
pub(super) const BUS_FAULT: u32 = 5;
pub(super) const USAGE_FAULT: u32 = 6;
pub(super) const SVC: u32 = 11;
pub(super) const PEND_SV: u32 = 14;
pub(super) const SYSTICK: u32 = 15;
pub(super) const FIRST_INTERRUPT: u32 = 16;

/// The priority of thread mode.
const LEAST_URGENT: i32 = 256;

#[derive(Clone, PartialEq)]
pub(super) struct Nvic {
    pub(super) enabled: LineSet,
    pub(super) pending: LineSet,
    pub(super) active: LineSet,
    pub(super) priorities: [u8; 256],
    /// The bits of a priority that exist.
    pub(super) priority_mask: u8,
    /// PRIGROUP: the bits up to this one only order exceptions that are pending together.
    pub(super) split: u32,
    pub(super) primask: bool,
    pub(super) faultmask: bool,
    pub(super) basepri: u8,
}

impl Nvic {
    pub(super) fn new(priority_bits: u8) -> Self {
        let (mut enabled, pending, active) = <(LineSet, _, _)>::default();
        [NMI, HARD_FAULT, SVC, PEND_SV, SYSTICK].into_iter().for_each(|it| enabled.set(it, true));
        let (priorities, priority_mask) = ([0; 256], 0xff << (8 - priority_bits));
        let (split, primask, faultmask, basepri) = Default::default();
        Self {
            enabled,
            pending,
            active,
            priorities,
            priority_mask,
            split,
            primask,
            faultmask,
            basepri,
        }
    }

    fn priority(&self, exception: u32) -> i32 {
        match exception {
            NMI => -2,
            HARD_FAULT => -1,
            _ => self.priorities[exception as usize].into(),
        }
    }

    /// The part of a priority that decides on preemption.
    fn group(&self, priority: i32) -> i32 {
        if priority < 0 { priority } else { priority & !0 << (self.split + 1) }
    }

    fn priority_without_primask(&self) -> i32 {
        let masks =
            [(self.basepri != 0).then_some(self.basepri.into()), self.faultmask.then_some(-1)];
        let active = self.active.iter().map(|exception| self.priority(exception));
        active.chain(masks.into_iter().flatten()).min().map_or(LEAST_URGENT, |it| self.group(it))
    }

    pub(super) fn execution_priority(&self) -> i32 {
        self.priority_without_primask().min(if self.primask { 0 } else { LEAST_URGENT })
    }

    pub(super) fn can_preempt(&self, exception: u32) -> bool {
        self.group(self.priority(exception)) < self.execution_priority()
    }

    /// The most urgent exception that is pending and enabled.
    #[inline]
    pub(super) fn first_pending(&self) -> Option<u32> {
        self.pending.intersection(&self.enabled).iter().min_by_key(|&it| self.priority(it))
    }

    /// The same, if it is to be taken now.
    #[inline]
    pub(super) fn preempting(&self) -> Option<u32> {
        self.first_pending().filter(|&exception| self.can_preempt(exception))
    }

    /// Whether one would be taken but for PRIMASK, which is what ends a `wfi`.
    pub(super) fn would_preempt(&self) -> bool {
        let first = self.first_pending();
        first.is_some_and(|it| self.group(self.priority(it)) < self.priority_without_primask())
    }
}
