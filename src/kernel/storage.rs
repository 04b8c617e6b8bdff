//! The contents of a memory, through which transport, direct access and debug all pass.

use std::any::Any;

use dyn_clone::DynClone;

use super::pages::{Pages, copy};
use crate::units::{Duration, Time};

/// Keeps a memory's contents in a form of its own, such as code words. Reads and writes return the
/// time that it adds.
pub(crate) trait Controller: Any + DynClone + Send + Sync {
    fn read(&mut self, offset: u64, data: &mut [u8], time: Time) -> Duration;

    fn write(&mut self, offset: u64, data: &[u8], time: Time) -> Duration;

    /// A debugger's read, which leaves no trace.
    fn peek(&mut self, offset: u64, data: &mut [u8], time: Time);

    /// Makes the next clone cheap.
    fn share(&mut self);
}

dyn_clone::clone_trait_object!(Controller);

#[derive(Clone, Default)]
pub(super) struct Storage {
    /// Empty under a controller, so that the quick path need not ask whether there is one.
    pub(super) pages: Pages,
    pub(super) controller: Option<Box<dyn Controller>>,
    pub(super) size: u64,
    /// Counts how often direct access was withdrawn.
    pub(super) epoch: u32,
}

impl Storage {
    #[inline(always)]
    pub(super) fn read(&mut self, offset: u64, data: &mut [u8], time: Time) -> Duration {
        match (self.pages.own(offset, data.len()), &mut self.controller) {
            (Some(bytes), _) => copy(data, bytes),
            (None, Some(controller)) => return controller.read(offset, data, time),
            (None, None) => self.pages.read_pages(offset, data),
        }
        Duration::ZERO
    }

    #[inline(always)]
    pub(super) fn write(&mut self, offset: u64, data: &[u8], time: Time) -> Duration {
        match (self.pages.own(offset, data.len()), &mut self.controller) {
            (Some(bytes), _) => copy(bytes, data),
            (None, Some(controller)) => return controller.write(offset, data, time),
            (None, None) => self.pages.write_pages(offset, data),
        }
        Duration::ZERO
    }

    pub(super) fn peek(&mut self, offset: u64, data: &mut [u8], time: Time) {
        match &mut self.controller {
            Some(controller) => controller.peek(offset, data, time),
            None => self.pages.read(offset, data),
        }
    }

    pub(super) fn share(&mut self) {
        self.pages.share();
        self.controller.iter_mut().for_each(|controller| controller.share());
    }
}
