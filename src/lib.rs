//! How often soft errors in SRAM will really break a product.
//!
//! Most upsets land in data that is dead or masked. `derate` follows every byte's lifetime through
//! a simulation or a trace, carries the survivors through the task graph, and gives failure rates
//! for each mode of a workload.
//!
//! Start with a [`Study`]: a platform and a workload, with a method for each command of the
//! `derate` program. Each method takes a struct of options, and returns a result that has typed
//! accessors and is a [`Report`]. The manual's page `docs/library.md` sweeps ECC, chooses a design
//! and confirms it by fault injection. [`kernel`] and [`models`] are for adding models of your own.
//!
//! # Tutorial
//!
//! ## Analyse a workload
//!
//! One task fills a buffer at the start of each period, and another reads it 2 µs into the 10 µs.
//! So the buffer, which is half of the memory, is live for a fifth of the time, and half of the
//! upsets that are read do harm.
//!
//! ```
//! let platform = r#"
//!     format = 1
//!     memories.sram = { base = 0x1000, size = 128, ser = "1024 FIT/Mbit" }
//!     dsps.core = { clock = "100 MHz" }
//! "#;
//! let workload = r#"
//!     format = 1
//!     objects.buffer = { size = 64 }
//!     modes.run = { period = "10 us" }
//!
//!     [tasks.producer]
//!     cycles = 200
//!     produces.buffer = "start"
//!
//!     [tasks.consumer]
//!     cycles = 100
//!     consumes.buffer = "start"
//!     reads.buffer.fail = 0.5
//! "#;
//! let analysis = derate::Study::parse(platform, workload)?.analyze()?;
//! assert!((analysis.derating() - 0.5 * 0.2 * 0.5).abs() < 1e-12);
//! println!("{analysis}");
//! # Ok::<(), derate::Error>(())
//! ```
//!
//! ## Add an initiator
//!
//! A [`Model`](kernel::Model) is a cloneable struct. An initiator does some work in
//! [`resume`](kernel::Model::resume), and returns when it wants to go on. This watchdog reads one
//! word in every period. Nothing writes that word, so it is live all the time.
//!
//! ```
//! use derate::kernel::{Command, Context, Model, Payload, Response, Wait};
//! use derate::units::{Address, Duration};
//! use derate::{Error, Socket, Study};
//!
//! const PERIOD: Duration = Duration::from_us(10);
//!
//! #[derive(Clone)]
//! struct Watchdog(Socket);
//!
//! impl Model for Watchdog {
//!     fn resume(&mut self, cx: &mut Context) -> derate::Result<Wait> {
//!         let (mut word, mut delay) = ([0; 4], Duration::ZERO);
//!         let mut payload = Payload::new(Command::Read, Address(0x1040), &mut word);
//!         payload.sideband = self.0.sideband;
//!         cx.transport(self.0.target, &mut payload, &mut delay);
//!         match payload.response {
//!             Response::Ok => Ok(Wait::For(PERIOD)),
//!             Response::Retry => Ok(Wait::For(delay)),
//!             other => Err(Error::new(format!("the watchdog's read ended in {other:?}"))),
//!         }
//!     }
//! }
//!
//! let mut study = Study::parse(
//!     r#"format = 1
//!        memories.sram = { base = 0x1000, size = 128, ser = "1024 FIT/Mbit" }"#,
//!     r#"format = 1
//!        modes.idle = { period = "10 us", tasks = [] }"#,
//! )?;
//! study.add_initiator("watchdog", PERIOD, Watchdog);
//! assert!((study.analyze()?.derating() - 4.0 / 128.0).abs() < 1e-12);
//! # Ok::<(), Error>(())
//! ```
//!
//! ## Wire a simulation by hand
//!
//! A target implements [`transport`](kernel::Model::transport). Here a timer sits on a bus beside
//! an SRAM; only the SRAM's accesses reach the sink. A snapshot takes the simulation back.
//!
//! ```
//! use derate::kernel::{Command, Context, Model, Payload, Response, Simulation};
//! use derate::models::{Arbitration, Bus, Sram};
//! use derate::trace::Access;
//! use derate::units::{Address, AddressRange, Duration, Time};
//!
//! #[derive(Clone)]
//! struct Timer;
//!
//! impl Model for Timer {
//!     fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
//!         payload.response = match (payload.command, payload.data.len()) {
//!             (Command::Read, 8) => {
//!                 payload.data.copy_from_slice(&(cx.now() + *delay).as_ps().to_le_bytes());
//!                 Response::Ok
//!             }
//!             (Command::Read, _) => Response::BurstError,
//!             _ => Response::CommandError,
//!         };
//!     }
//! }
//!
//! let mut simulation = Simulation::new(Duration::ZERO);
//! let memory = simulation.add_memory(4096);
//! let sram = simulation.add(Sram::new(memory, 4, Duration::from_ns(5)));
//! let timer = simulation.add(Timer);
//! let mut bus = Bus::new(Arbitration::Fifo).with_latency(Duration::from_ns(2));
//! bus.map(AddressRange::new(Address(0x1000), 4096).unwrap(), sram, Address(0))?;
//! bus.map(AddressRange::new(Address(0x8000), 8).unwrap(), timer, Address(0))?;
//! let bus = simulation.add(bus);
//! let reset = simulation.snapshot();
//!
//! let (cx, mut stamp, mut delay) = (simulation.context(), [0; 8], Duration::ZERO);
//! cx.transport(bus, &mut Payload::new(Command::Read, Address(0x8000), &mut stamp), &mut delay);
//! cx.transport(bus, &mut Payload::new(Command::Write, Address(0x1010), &mut stamp), &mut delay);
//! assert_eq!(u64::from_le_bytes(stamp), 2_000);
//! assert_eq!(delay, Duration::from_ns(2 + 2 + 2 * 5));
//!
//! let mut accesses: Vec<Access> = Vec::new();
//! simulation.run_until(Time::ZERO + delay, &mut accesses)?;
//! assert_eq!((accesses.len(), accesses[0].offset), (1, 0x10));
//!
//! simulation.restore(&reset);
//! let mut peek = Payload::new(Command::Read, Address(0x1010), &mut stamp);
//! simulation.context().transport_debug(bus, &mut peek);
//! assert_eq!(stamp, [0; 8]);
//! # Ok::<(), derate::Error>(())
//! ```

// One group for each layer; docs/architecture.md has the rule between them.
mod code;
mod elf;
mod error;
mod file;
mod markov;
mod memo;
mod packed;
mod page_map;
mod progress;
mod random;
pub mod units;

mod import;
mod spec;

mod exposure;
mod memory;
pub mod trace;

mod bridge;
mod cpu;
pub mod kernel;
pub mod models;

mod source;

mod campaign;
mod derating;
mod estimate;
mod explore;
mod finding;
mod selftest;
mod spares;
mod timing;
mod verdict;

mod report;

mod study;

/// The `derate` program's entry point, and no part of the library's stable interface.
#[doc(hidden)]
pub mod cli;

#[cfg(feature = "python")]
mod python;

/// Entry points for `cargo bench`, and no part of the library's stable interface.
#[doc(hidden)]
pub mod bench;

/// Has `cargo test` run the examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryManual;

pub use campaign::beam::BeamTest;
pub use campaign::executor::{MergedLog, merge_logs};
pub use error::{Error, Result};
pub use estimate::Evidence;
pub use explore::candidates::CandidateKind;
pub use explore::cost::CostKind;
pub use explore::rules::NamedChoice;
pub use progress::Progress;
pub use source::Socket;
pub use source::fault::{Comparand, FaultKind, Outcome};
pub use spec::workload::spares::Reward;
pub use study::*;
pub use timing::{RetryRule, TimingCost, TimingSearch};
pub use verdict::Verdict;
