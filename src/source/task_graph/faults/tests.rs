//! A rerun of the steps that read wrong data, against the kernel.

use rand::RngExt;

use super::{Fault, FlippedBit, RunRules, golden_runs, run_legs};
use crate::random;
use crate::source::fault::{ByteLocation, FaultOptions, Outcome};
use crate::source::task_graph::tests::radio;
use crate::units::Duration;

#[test]
fn a_rerun_of_the_radio_spreads_each_error_as_the_kernel_does() {
    let system = radio();
    let modes = Vec::from_iter(0..system.workload.modes.len());
    let (weights, horizon) = (vec![Some(1.0); modes.len()], Some(Duration::from_ms(3)));
    let options = FaultOptions { weights, horizon, ..FaultOptions::default() };
    let (runs, mut snapshots) = golden_runs(&system, &modes, &options).unwrap();
    assert!(snapshots.iter().all(|it| it.steps.is_some()));
    let [rerun, simulated] = [(); 2].map(|()| {
        let all = Vec::from_iter((0..150).map(|seed| {
            let random = &mut random::stream(seed, 0);
            let own = random.random_range(0..runs.len());
            let from = random.random_range(0..runs[own].count);
            let place = ByteLocation::of(&runs[own].record.accesses[from as usize]);
            let fault = Fault::Flip(FlippedBit { from, place, bit: random.random_range(0..8) });
            let rules = RunRules::new(seed, Outcome::Detected);
            let (legs, reached) = run_legs(&runs, &snapshots, own, fault, &rules).unwrap();
            let legs = legs.into_iter().map(|(run, it)| (run, it.outcome, Vec::from_iter(it.uses)));
            (Vec::from_iter(legs), reached.outputs, reached.left, reached.is_unread)
        }));
        snapshots.iter_mut().for_each(|it| it.steps = None);
        all
    });
    assert!(simulated.iter().filter(|(legs, ..)| legs[0].2.len() > 4).count() > 30);
    assert_eq!(rerun.iter().zip(&simulated).position(|(one, other)| one != other), None);
}
