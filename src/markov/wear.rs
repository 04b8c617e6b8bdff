//! A continuous-time chain made of independent parts, each of which only ever loses units.
//!
//! Its generator is the Kronecker sum of the parts' own, so its transition matrix is the Kronecker
//! product of theirs, and is never stored. A short step is solved by uniformisation and then
//! doubled, so stiffness costs only its logarithm. Nothing is subtracted, so that small
//! probabilities keep their digits.

use ndarray::Array2;

/// Terms of a series in x ≤ 1/2, after which the rest is below 10⁻²⁴ of the sum.
const TERMS: usize = 20;

/// One part, which is a pure death process. It has rates for each number of working units, from 0.
#[derive(Clone)]
pub(crate) struct DeathProcess(pub(crate) Vec<DeathRates>);

/// Rates per hour.
#[derive(Clone, Copy, Default)]
pub(crate) struct DeathRates {
    /// To one unit fewer.
    pub(crate) down: f64,
    /// To the loss of the whole system.
    pub(crate) out: f64,
}

/// A state is a number of units for each part. States are numbered with the last part changing
/// fastest, and the chain starts in the last of them.
pub(crate) struct WearChain(pub(crate) Vec<DeathProcess>);

/// Where the chain is at some time.
pub(crate) struct StateDistribution {
    pub(crate) states: Vec<f64>,
    pub(crate) lost: f64,
}

/// A part's transition probabilities over some time. Row `i` starts with `i` units. Its column 0 is
/// the loss of the system, and its column `j + 1` ends with `j` units.
struct TransitionMatrix {
    hours: f64,
    rows: Array2<f64>,
}

impl DeathRates {
    fn exit(self) -> f64 {
        self.down + self.out
    }
}

impl DeathProcess {
    fn fastest(&self) -> f64 {
        self.0.iter().map(|rates| rates.exit()).fold(0.0, f64::max)
    }

    /// For a time in which at most half a transition is expected.
    fn short_step(&self, hours: f64) -> TransitionMatrix {
        let fastest = self.fastest();
        let x = fastest * hours;
        let mut rows = Array2::zeros((self.0.len(), self.0.len() + 1));
        for (from, mut sum) in rows.outer_iter_mut().enumerate() {
            let mut term = vec![0.0; from + 2];
            term[from + 1] = (-x).exp();
            for count in 1..=from + TERMS + 1 {
                sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
                let (count, levels) = (count as f64, &self.0[..=from]);
                let out: f64 = levels.iter().zip(&term[1..]).map(|(rates, p)| rates.out * p).sum();
                term[0] = (term[0] * x + out * hours) / count;
                for (to, rates) in levels.iter().enumerate() {
                    let arriving =
                        levels.get(to + 1).map_or(0.0, |above| above.down * term[to + 2]);
                    let staying = (fastest - rates.exit()) * hours * term[to + 1];
                    term[to + 1] = (staying + arriving * hours) / count;
                }
            }
        }
        self.with_exact_diagonal(TransitionMatrix { hours, rows })
    }

    /// The square of a step's matrix. Rows are summed in a fixed order, so that the result does not
    /// depend on the processor, as that of `dot` would.
    fn doubled(&self, step: &TransitionMatrix) -> TransitionMatrix {
        let mut rows = Array2::zeros(step.rows.raw_dim());
        for (from, mut row) in rows.outer_iter_mut().enumerate() {
            row[0] = step.rows[[from, 0]];
            (0..=from)
                .for_each(|via| row.scaled_add(step.rows[[from, via + 1]], &step.rows.row(via)));
        }
        self.with_exact_diagonal(TransitionMatrix { hours: 2.0 * step.hours, rows })
    }

    /// Squaring would double the diagonal's error each time; with it exact, errors only add up.
    fn with_exact_diagonal(&self, mut step: TransitionMatrix) -> TransitionMatrix {
        for (from, rates) in self.0.iter().enumerate() {
            step.rows[[from, from + 1]] = (-rates.exit() * step.hours).exp();
        }
        step
    }
}

impl WearChain {
    pub(crate) fn states(&self) -> usize {
        self.0.iter().map(|part| part.0.len()).product()
    }

    /// Each part, with how far apart the numbers of two states are that differ by one of its units.
    fn strides(&self) -> impl Iterator<Item = (&DeathProcess, usize)> {
        self.0.iter().scan(self.states(), |stride, part| {
            *stride /= part.0.len();
            Some((part, *stride))
        })
    }

    fn fastest(&self) -> f64 {
        self.0.iter().map(DeathProcess::fastest).sum()
    }

    /// How often a short step must be doubled to reach this time, and that step.
    fn halvings(&self, hours: f64) -> (i32, f64) {
        let halvings = (2.0 * self.fastest() * hours).log2().ceil().max(0.0) as i32;
        (halvings, hours * 0.5f64.powi(halvings))
    }

    pub(crate) fn at(&self, hours: f64) -> StateDistribution {
        let (halvings, short) = self.halvings(hours);
        let (mut states, mut lost) = (vec![1.0], 0.0);
        for part in &self.0 {
            let step = (0..halvings).fold(part.short_step(short), |step, _| part.doubled(&step));
            let row = step.rows.row(part.0.len() - 1);
            lost += row[0] * states.iter().sum::<f64>();
            states = states.iter().flat_map(|p| row.iter().skip(1).map(move |q| p * q)).collect();
        }
        StateDistribution { states, lost }
    }

    /// The expected reward up to a time, from each state's reward per hour.
    ///
    /// With y(t) that of every starting state, y(2t) = y(t) + P(t) y(t).
    pub(crate) fn accumulated(&self, rewards: &[f64], hours: f64) -> f64 {
        let (halvings, short) = self.halvings(hours);
        let mut earned = self.accumulated_briefly(rewards, short);
        let mut steps: Vec<TransitionMatrix> =
            self.0.iter().map(|part| part.short_step(short)).collect();
        for _ in 0..halvings {
            let mut later = earned.clone();
            for (step, (part, stride)) in steps.iter_mut().zip(self.strides()) {
                step.expect(&mut later, stride);
                *step = part.doubled(step);
            }
            earned.iter_mut().zip(later).for_each(|(earned, later)| *earned += later);
        }
        earned[earned.len() - 1]
    }

    /// By uniformisation: the reward after j ticks of a Poisson clock is earned while it has had
    /// exactly j, which is on average P(more than j in all) / rate.
    fn accumulated_briefly(&self, rewards: &[f64], hours: f64) -> Vec<f64> {
        let (rate, mut earned) = (self.fastest(), vec![0.0; rewards.len()]);
        let x = rate * hours;
        let mut weights = [hours * (-x).exp(); TERMS];
        (1..TERMS).for_each(|j| weights[j] = weights[j - 1] * x / (j + 1) as f64);
        (1..TERMS).rev().for_each(|j| weights[j - 1] += weights[j]);
        let mut expected = rewards.to_vec();
        for weight in weights.into_iter().take_while(|&weight| weight > 1e-24 * hours) {
            earned.iter_mut().zip(&expected).for_each(|(sum, reward)| *sum += weight * reward);
            expected = self.ticked(&expected, rate.max(f64::MIN_POSITIVE));
        }
        earned
    }

    /// Each state's expected value after one tick of a clock of this rate.
    fn ticked(&self, values: &[f64], rate: f64) -> Vec<f64> {
        let mut next = vec![0.0; values.len()];
        for (part, stride) in self.strides() {
            let (fastest, block) = (part.fastest(), stride * part.0.len());
            for (next, values) in next.chunks_mut(block).zip(values.chunks(block)) {
                for (units, rates) in part.0.iter().enumerate() {
                    let (stay, down) = ((fastest - rates.exit()) / rate, rates.down / rate);
                    let [own, below] = [units, units.max(1) - 1].map(|at| &values[at * stride..]);
                    let sums = next[units * stride..][..stride].iter_mut();
                    for (sum, (own, below)) in sums.zip(own.iter().zip(below)) {
                        *sum += stay * own + down * below;
                    }
                }
            }
        }
        next
    }

    /// The mean hours until it is lost, or in a state that does not work; infinite if it may never
    /// be.
    pub(crate) fn mean_life(&self, works: impl Fn(usize) -> bool) -> f64 {
        let (strides, mut lives) = (self.strides().collect::<Vec<_>>(), vec![0.0; self.states()]);
        for state in (0..lives.len()).filter(|&state| works(state)) {
            let (mut exit, mut further) = (0.0, 0.0);
            for &(part, stride) in &strides {
                let rates = part.0[state / stride % part.0.len()];
                exit += rates.exit();
                if rates.down > 0.0 {
                    further += rates.down * lives[state - stride];
                }
            }
            lives[state] = (1.0 + further) / exit;
        }
        lives[lives.len() - 1]
    }

    /// A bound on the error of each probability up to this time, and of each mean of rewards from
    /// 0 to 1.
    ///
    /// An entry of a part's matrix, d places from the diagonal, is off by at most 2d times the
    /// roundings of the series, and of four more for each doubling. Each doubling applies every
    /// matrix once.
    pub(crate) fn error_bound(&self, hours: f64) -> f64 {
        let halvings = f64::from(self.halvings(hours).0);
        let roundings = self.0.iter().map(|part| {
            let levels = part.0.len() as f64;
            2.0 * levels * (4.0 * (levels + TERMS as f64) + 4.0 * halvings + 1.0)
        });
        ((halvings + 2.0) * roundings.sum::<f64>() + self.states() as f64) * f64::EPSILON
    }
}

impl TransitionMatrix {
    /// Replaces each state's value by its expectation after this step of one part.
    fn expect(&self, values: &mut [f64], stride: usize) {
        for block in values.chunks_mut(stride * self.rows.nrows()) {
            for from in (0..self.rows.nrows()).rev() {
                let row = self.rows.row(from).to_slice().expect("a row is contiguous");
                let (below, rest) = block.split_at_mut(from * stride);
                let own = &mut rest[..stride];
                own.iter_mut().for_each(|value| *value *= row[from + 1]);
                for (share, lower) in row[1..].iter().zip(below.chunks(stride)) {
                    own.iter_mut().zip(lower).for_each(|(value, lower)| *value += share * lower);
                }
            }
        }
    }
}
