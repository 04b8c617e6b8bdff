//! Waveforms of an RTL simulation, in which the signals of an SRAM's ports show its accesses.
//!
//! The reader of a format, VCD or FST, first declares the file's variables in a
//! [`SignalTable`](signals::SignalTable), which finds the bits of each named signal. It then gives
//! their changes to a [`PortSampler`](sampler::PortSampler), which makes accesses of them. If a
//! port has data signals, a [`DataBus`](data_bus::DataBus) adds each access's data.

mod data_bus;
pub(super) mod fst;
mod port;
mod sampler;
mod signals;
pub(super) mod vcd;
mod wire;
