//! An error that a model keeps to itself.

use super::{analyze, bench, run};
use crate::workbench::{Workbench, assert_close};

/// One byte waits for the model for half of the time, which is 1/256 FIT.
fn adder(keeps: &str) -> Workbench {
    let workload = format!(
        "objects.sample.size = 1
         modes.run.period = '1 us'
         tasks.adc = {{ cycles = 10, produces.sample = 'end' }}
         tasks.add = {{ model = 'test.adder', objects.data = 'sample', offset = '600 ns', \
                        parameters.keeps = '{keeps}' }}\n"
    );
    bench("", &workload)
}

#[test]
fn an_error_that_stays_in_a_models_state_is_unread_and_one_that_leaves_it_is_masked() {
    for (keeps, outcome) in [("sum", "unread"), ("last", "masked")] {
        let result = run(&adder(keeps), "inject", "--exhaustive --json").json();
        assert_close(&result["measured"]["outcomes"][outcome]["fit"], 1.0 / 256.0);
    }
}

#[test]
fn the_bound_takes_no_credit_for_an_error_that_stays_in_a_models_state() {
    let bound = |keeps: &str| {
        let bench = adder(keeps);
        let measured = run(&bench, "characterize", "--runs 200").stdout;
        let bench = bench.with("m.toml", measured);
        let bench = bench.edit("w.toml", "format = 1", "format = 1\ninclude = ['m.toml']");
        analyze(&bench)["mission"]["bound"].take()
    };
    assert_close(&bound("sum"), 1.0 / 256.0);
    assert!(bound("last").as_f64() < Some(0.1 / 256.0));
}
