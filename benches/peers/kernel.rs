//! The kernel beside Accellera SystemC: two initiators each write a word and read it back.
//!
//! The peer is in `cpp/bench`. It has a plain array as the memory, and so do our first two
//! rows. The shipped `Sram` does more: it models ports, pages its contents for
//! snapshots, and reports every access.

use std::path::{Path, PathBuf};
use std::process::Command as Program;

use derate::kernel::{Command, Context, Model, ModelId, Payload, Response, Simulation, Wait};
use derate::models::Sram;
use derate::units::{Address, Duration, Time};

use crate::{Target, millions_a_second, race, report, timed};

const BYTES_PER_INITIATOR: u64 = 1 << 15;

#[derive(Clone)]
struct Initiator {
    memory: ModelId,
    base: u64,
    count: u32,
    done: u32,
    sum: u64,
}

impl Model for Initiator {
    fn resume(&mut self, cx: &mut Context) -> derate::Result<Wait> {
        let Self { memory, base, count, mut done, mut sum } = *self;
        let (mut delay, mut word) = (Duration::ZERO, [0; 4]);
        let mut payload = Payload::new(Command::Read, Address(0), &mut word);
        while done < count && !cx.needs_sync(delay) {
            let write = done.is_multiple_of(2);
            payload.data.copy_from_slice(&if write { done } else { 0 }.to_le_bytes());
            payload.command = if write { Command::Write } else { Command::Read };
            payload.address = Address(base + u64::from(done / 2 * 4) % BYTES_PER_INITIATOR);
            payload.response = Response::Incomplete;
            cx.transport(memory, &mut payload, &mut delay);
            if !write && payload.response == Response::Ok {
                sum += u64::from(u32::from_le_bytes((*payload.data).try_into().unwrap()));
            }
            done += 1;
        }
        (self.done, self.sum) = (done, sum);
        Ok(if done < count { Wait::For(delay) } else { Wait::Forever })
    }
}

#[derive(Clone)]
struct Array(Vec<u8>);

impl Model for Array {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, _: &mut Context) {
        let start = payload.address.0 as usize;
        let bytes = self.0.get_mut(start..start + payload.data.len());
        let Some(bytes) = bytes.filter(|_| payload.byte_enable.is_empty()) else {
            return payload.response = Response::AddressError;
        };
        match payload.command {
            Command::Write => bytes.copy_from_slice(payload.data),
            _ => payload.data.copy_from_slice(bytes),
        }
        *delay += Duration::from_ns(1);
        payload.response = Response::Ok;
    }
}

fn array(simulation: &mut Simulation) -> ModelId {
    simulation.add(Array(vec![0; 2 * BYTES_PER_INITIATOR as usize]))
}

fn sram(simulation: &mut Simulation) -> ModelId {
    let bytes = simulation.add_memory(2 * BYTES_PER_INITIATOR);
    simulation.add(Sram::new(bytes, 4, Duration::from_ns(1)))
}

fn ours(memory: fn(&mut Simulation) -> ModelId, transactions: u32, quantum_ns: u64) -> (f64, u64) {
    let mut simulation = Simulation::new(Duration::from_ns(quantum_ns));
    let memory = memory(&mut simulation);
    let initiators = [0, BYTES_PER_INITIATOR].map(|base| {
        simulation.add(Initiator { memory, base, count: transactions / 2, done: 0, sum: 0 })
    });
    let (seconds, result) = timed(|| simulation.run_until(Time::from_ps(1 << 60), &mut ()));
    result.expect("the simulation runs");
    let sums = initiators.map(|id| simulation.context().model::<Initiator>(id).unwrap().sum);
    (seconds, sums.iter().sum())
}

fn systemc(peer: &Path, transactions: u32, quantum_ns: u64) -> (f64, u64) {
    let arguments = [transactions.to_string(), quantum_ns.to_string()];
    let output = Program::new(peer).args(arguments).output().expect("the peer runs");
    let output = String::from_utf8(output.stdout).unwrap();
    let (seconds, sum) = output.lines().last().and_then(|line| line.split_once(' ')).unwrap();
    (seconds.parse().unwrap(), sum.parse().unwrap())
}

/// Builds a program of `cpp/bench`, if SystemC is there.
pub fn build_peer(name: &str) -> Option<PathBuf> {
    let peer = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let source = &format!("{}/cpp/bench/{name}.cpp", env!("CARGO_MANIFEST_DIR"));
    let mut compiler = Program::new("c++");
    compiler.args(["-std=c++17", "-O3", "-DNDEBUG", source, "-lsystemc", "-o"]).arg(&peer);
    compiler.status().is_ok_and(|status| status.success()).then_some(peer)
}

pub fn run() {
    let Some(peer) = build_peer("systemc_peer") else {
        return println!("| Kernel against SystemC | not run | install SystemC | | MISSED |");
    };
    let (yielding, decoupled) = ((10_000_000, 0), (50_000_000, 1000));
    for (what, memory, (transactions, quantum_ns), target) in [
        (
            "yielding after each transaction",
            array as fn(&mut _) -> _,
            yielding,
            Target::AtLeast(2.0),
        ),
        ("a quantum of 1000", array, decoupled, Target::AtLeast(1.0)),
        ("yielding, with our `Sram`", sram, yielding, Target::None),
        ("a quantum of 1000, with our `Sram`", sram, decoupled, Target::AtLeast(1.0)),
    ] {
        let (ours, theirs) = race(
            || ours(memory, transactions, quantum_ns),
            || systemc(&peer, transactions, quantum_ns),
        );
        let [our_rate, their_rate] =
            [ours, theirs].map(|time| millions_a_second(transactions.into(), time));
        let what = format!("Kernel speed against SystemC: {what}");
        report(&what, &our_rate, &their_rate, theirs / ours, target);
    }
}
