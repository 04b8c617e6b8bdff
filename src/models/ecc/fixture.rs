//! A test fixture: a platform's first memory, driven by hand.

use super::Alarms;
use crate::bridge::ip::NativeLoader;
use crate::kernel::{Command, ModelId, Payload, Response, Simulation};
use crate::models::Sram;
use crate::spec::{Platform, TomlFile};
use crate::trace::MemoryId;
use crate::units::{Address, Duration, Time};

#[derive(Clone)]
pub(super) struct SramFixture {
    pub(super) simulation: Simulation,
    pub(super) sram: ModelId,
}

impl SramFixture {
    pub(super) fn new(platform: &str) -> Self {
        let file = TomlFile::new("p".as_ref(), platform).unwrap();
        let platform = Platform::check(&file, &NativeLoader).unwrap();
        let mut simulation = Simulation::new(Duration::ZERO);
        let sram = Sram::of(&platform.memories[0], &mut simulation).unwrap();
        Self { sram: simulation.add(sram), simulation }
    }

    pub(super) fn wait_until(&mut self, time: Time) {
        self.simulation.run_until(time, &mut ()).unwrap();
    }

    /// Returns when the transaction ends, from now.
    pub(super) fn send(&mut self, command: Command, offset: u64, data: &mut [u8]) -> Duration {
        let mut payload = Payload::new(command, Address(offset), data);
        let mut delay = Duration::ZERO;
        self.simulation.context().transport(self.sram, &mut payload, &mut delay);
        assert_eq!(payload.response, Response::Ok);
        delay
    }

    pub(super) fn flip(&mut self, offset: u64, cell: u32) {
        super::flip(self.simulation.context(), MemoryId(0), offset, cell);
    }

    pub(super) fn alarms(&mut self) -> Alarms {
        super::alarms(self.simulation.context(), MemoryId(0))
    }
}
