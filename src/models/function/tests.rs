//! Each function beside its formula in floating point, over three blocks in a row.

use std::f64::consts::{PI, TAU};

use super::contents::{generate, noise};
use super::*;
use crate::models::behaviour::{JobStep, ReadValues, StepBatch, StepOp};
use crate::spec::workload::Behaviour as Declared;
use crate::spec::{Platform, TomlFile, Workload};
use crate::units::Ser;

const JOBS: usize = 3;

fn random(seed: u64, count: usize) -> Vec<f64> {
    noise(seed, 0).take(count).map(|value| (value * 8000.0).round()).collect()
}

fn bytes(samples: &[f64]) -> Vec<u8> {
    samples.iter().flat_map(|&sample| (sample as i16).to_le_bytes()).collect()
}

/// An object other than `x` and `y`: its name, its first samples, and any further keys.
type TestObject<'a> = (&'a str, Vec<f64>, &'a str);

fn zeros(name: &str, samples: usize) -> TestObject<'_> {
    (name, vec![0.0; samples], "")
}

/// Runs a function from `x` to `y`, which has `outputs` samples a job. The other objects start with
/// the samples given, or with their own `contents`.
fn run(function: &str, x: &[f64], outputs: usize, others: &[TestObject]) -> Vec<f64> {
    let objects = [&[zeros("x", x.len() / JOBS), zeros("y", outputs)], others].concat();
    let mut text = format!("format = 1\ntasks.t.function.{function}\n");
    for (index, (name, samples, keys)) in objects.iter().enumerate() {
        let (base, size) = (index << 20, 2 * samples.len());
        text += &format!("objects.{name} = {{ base = {base}, size = {size}{keys} }}\n");
    }
    let document = TomlFile::new("test".as_ref(), &text).unwrap();
    let workload = Workload::check(document, &Platform::assumed(Ser::ZERO, true)).unwrap();
    let mut memory: Vec<Vec<u8>> = (workload.objects.values().zip(&objects))
        .map(|(object, (_, samples, _))| match &object.contents {
            Some(contents) => generate(contents, object.size()).unwrap(),
            None => bytes(samples),
        })
        .collect();
    let Some(Declared::Function(function)) = &workload.tasks[0].behaviour else { panic!() };
    let mut ports = Ports::new(&workload);
    let mut behaviour = build(function, &mut ports).unwrap();
    let mut y = Vec::new();
    for (job, block) in (0..).zip(x.chunks(x.len() / JOBS)) {
        memory[0] = bytes(block);
        for step in (0..).map(|index| JobStep { job, index, burst: 6 }) {
            let (mut reads, mut writes) = (StepBatch::default(), StepBatch::default());
            if !behaviour.gather(step, &mut reads) {
                break;
            }
            carry_out(&mut reads, &ports, &mut memory);
            behaviour.scatter(step, ReadValues(&reads.data), &mut writes);
            carry_out(&mut writes, &ports, &mut memory);
        }
        y.extend(ReadValues(&memory[1]).samples().map(|sample| sample as f64));
    }
    y
}

fn carry_out(batch: &mut StepBatch, ports: &Ports<'_>, memory: &mut [Vec<u8>]) {
    let mut data = &mut batch.data[..];
    for op in &batch.ops {
        let &StepOp::Transfer { port, offset, size, writes } = op else { continue };
        let own = data.split_off_mut(..size).unwrap();
        let stored = &mut memory[ports.uses[port].0][offset..offset + size];
        if writes { stored.copy_from_slice(own) } else { own.copy_from_slice(stored) }
    }
}

#[track_caller]
fn assert_within(steps: f64, actual: &[f64], expected: impl IntoIterator<Item = f64>) {
    let expected: Vec<f64> = expected.into_iter().collect();
    assert_eq!(actual.len(), expected.len());
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert!((actual - expected).abs() <= steps, "sample {index}: {actual} is not {expected}");
    }
}

/// Stuffs zeros between the samples, filters, and drops what is not wanted.
fn resampled(x: &[f64], h: &[f64], up: usize, down: usize) -> Vec<f64> {
    let stuffed: Vec<f64> =
        (0..x.len() * up).map(|n| if n % up == 0 { x[n / up] } else { 0.0 }).collect();
    let filtered =
        |n: usize| h.iter().zip(stuffed[..=n].iter().rev()).map(|(h, x)| h * x / 32768.0).sum();
    (0..stuffed.len()).step_by(down).map(filtered).collect()
}

#[test]
fn a_fir_filters_and_decimates_each_channel_with_a_history_longer_than_its_block() {
    let (x, h) = (random(1, JOBS * 12), random(2, 9));
    let function = "fir = { input = 'x', output = 'y', coefficients = 'h', \
         state = 's', decimate = 2, channels = 2 }";
    let y = run(function, &x, 6, &[("h", h.clone(), ""), zeros("s", 16)]);
    for channel in 0..2 {
        let [x, y] =
            [&x, &y].map(|all| all.iter().copied().skip(channel).step_by(2).collect::<Vec<_>>());
        assert_within(0.5, &y, resampled(&x, &h, 1, 2));
    }
}

#[test]
fn a_resampler_equals_stuffing_filtering_and_dropping() {
    let (x, h) = (random(1, JOBS * 8), random(2, 12));
    let function = "resampler = { input = 'x', output = 'y', coefficients = \
         'h', state = 's', up = 3, down = 2 }";
    let y = run(function, &x, 12, &[("h", h.clone(), ""), zeros("s", 3)]);
    assert_within(0.5, &y, resampled(&x, &h, 3, 2));
}

#[test]
fn a_lowpass_keeps_a_constant_and_stops_a_high_tone() {
    let x: Vec<f64> = (0..JOBS * 32).map(|n| 5000.0 + 8000.0 * (PI * n as f64).cos()).collect();
    let function = "fir = { input = 'x', output = 'y', coefficients = 'h', state = 's' }";
    let taps = ("h", vec![0.0; 31], ", contents.lowpass.cutoff = 0.1");
    let y = run(function, &x, 32, &[taps, zeros("s", 30)]);
    assert_within(25.0, &y[32..], [5000.0; 64]);
}

#[test]
fn biquads_follow_their_difference_equation() {
    let (x, sections) =
        (random(1, JOBS * 10), [[0.25, 0.5, 0.125, -0.5, 0.25], [1.5, -1.0, 0.0, 0.25, 0.0]]);
    let function = "biquad = { input = 'x', output = 'y', coefficients = 'c', state = 's' }";
    let contents = format!(", contents.biquads = {sections:?}");
    let actual = run(function, &x, 10, &[("c", vec![0.0; 10], &contents), zeros("s", 8)]);
    let expected = sections.iter().fold(x, |x, [b0, b1, b2, a1, a2]| {
        let (x, mut y) = ([vec![0.0; 2], x].concat(), vec![0.0; 2]);
        (2..x.len()).for_each(|n| {
            y.push(b0 * x[n] + b1 * x[n - 1] + b2 * x[n - 2] - a1 * y[n - 1] - a2 * y[n - 2])
        });
        y.split_off(2)
    });
    assert_within(3.0, &actual, expected);
}

fn rotated([re, im]: [f64; 2], angle: f64) -> [f64; 2] {
    [re * angle.cos() - im * angle.sin(), re * angle.sin() + im * angle.cos()]
}

#[test]
fn an_fft_equals_the_plain_transform_of_real_or_complex_samples() {
    for parts in [1, 2] {
        let x = random(1, JOBS * 16 * parts);
        let twiddles = ("w", vec![0.0; 16], ", contents = 'twiddles'");
        let y = run("fft = { input = 'x', output = 'y', twiddles = 'w' }", &x, 32, &[twiddles]);
        let bins = x.chunks(16 * parts).flat_map(|block| {
            (0..32).map(move |index| {
                let terms = (0..).zip(block.chunks(parts)).map(|(n, x)| {
                    let angle = -TAU * f64::from(index / 2 * n) / 16.0;
                    rotated([x[0], *x.get(1).unwrap_or(&0.0)], angle)
                });
                terms.map(|term| term[index as usize % 2]).sum::<f64>() / 16.0
            })
        });
        assert_within(2.0, &y, bins);
    }
}

#[test]
fn a_downconverter_keeps_its_phase_from_block_to_block() {
    let x = random(1, JOBS * 10);
    let function = "downconverter = { input = 'x', output = 'y', oscillator = 'o', step = 3 }";
    let y = run(function, &x, 10, &[("o", vec![0.0; 16], ", contents = 'oscillator'")]);
    let shifted = |(n, &x): (u32, _)| rotated(x, -TAU * f64::from(3 * n) / 8.0);
    assert_within(1.0, &y, (0u32..).zip(x.as_chunks().0).flat_map(shifted));
}

#[test]
fn the_demodulators_give_the_magnitude_and_the_phase_step() {
    let x = random(1, JOBS * 40);
    let pairs = x.as_chunks::<2>().0;
    let y = run("am_demodulator = { input = 'x', output = 'y' }", &x, 20, &[]);
    assert_within(1.0, &y, pairs.iter().map(|[i, q]| i.hypot(*q)));
    let function = "fm_demodulator = { input = 'x', output = 'y', state = 's' }";
    let y = run(function, &x, 20, &[zeros("s", 2)]);
    let steps = pairs.windows(2).map(|two| rotated(two[1], -two[0][1].atan2(two[0][0])));
    assert_within(1.5, &y, [0.0].into_iter().chain(steps.map(|[i, q]| q.atan2(i) / PI * 32768.0)));
}

#[test]
fn a_mixer_weighs_its_inputs_and_saturates() {
    let x = random(1, JOBS * 4);
    let others = [("z", vec![32767.0; 4], ""), ("g", vec![-16384.0, 32767.0], "")];
    let y = run("mixer = { inputs = ['x', 'z'], output = 'y', gains = 'g' }", &x, 4, &others);
    assert_within(0.6, &y, x.iter().map(|x| (32766.0 - x / 2.0).min(32767.0)));
    assert!(y.contains(&32767.0));
    let y =
        run("gain = { input = 'x', output = 'y', gain = 'g' }", &x, 4, &[("g", vec![8192.0], "")]);
    assert_within(0.5, &y, x.iter().map(|x| x / 4.0));
}

#[test]
fn a_delay_line_and_a_copy_change_no_sample() {
    let x = random(1, JOBS * 5);
    let y = run("delay = { input = 'x', output = 'y', line = 'l' }", &x, 5, &[zeros("l", 7)]);
    assert_eq!(y, [&[0.0; 7], &x[..8]].concat());
    assert_eq!(run("copy = { input = 'x', output = 'y' }", &x, 5, &[]), x);
}

#[test]
fn a_matrix_product_is_as_worked_by_hand() {
    let x = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0].repeat(JOBS);
    let right = [0.5, 0.0, 0.0, 0.5, -0.5, 0.5].map(|value| value * 32768.0).to_vec();
    let function =
        "matrix_product = { left = 'x', right = 'r', output = 'y', rows = 2, columns = 2 }";
    let y = run(function, &x, 4, &[("r", right, "")]);
    assert_eq!(y[..4], [-10.0, 25.0, -10.0, 55.0]);
}

#[test]
fn a_convolution_turns_its_kernel_round() {
    let x = [4.0, 8.0, 12.0, 16.0, 20.0, 24.0, 28.0, 32.0, 36.0].repeat(JOBS);
    let function =
        "convolution = { input = 'x', kernel = 'k', output = 'y', width = 3, kernel_width = 2 }";
    // Half of the sample below and to the right, and a quarter of the one below.
    let y = run(function, &x, 4, &[("k", vec![16384.0, 8192.0, 0.0, 0.0], "")]);
    assert_eq!(y[..4], [14.0, 17.0, 23.0, 26.0]);
}

#[test]
fn a_signal_is_one_unbroken_tone() {
    let function = "signal = { output = 'y', sample_rate = '8 kHz', tones = ['700 Hz'] }";
    let y = run(function, &[0.0; JOBS], 7, &[]);
    assert_within(0.5, &y, (0..21).map(|n| 16384.0 * (TAU * 700.0 * f64::from(n) / 8000.0).sin()));
}
