//! A continuous-time chain made of independent parts, each of which only ever loses units.
//!
//! Its generator is the Kronecker sum of the parts' own, so its transition matrix is the Kronecker
//! product of theirs, and is never stored. A short step is solved by uniformisation and then
//! doubled, so stiffness costs only its logarithm. Nothing is subtracted, so that small
//! probabilities keep their digits.

/// Terms of a series in x ≤ 1/2, after which the rest is below 10⁻²⁴ of the sum.
const TERMS: usize = 20;

/// One part: by the number of its working units, two rates per hour.
#[derive(Clone)]
pub(crate) struct DeathProcess(pub(crate) Vec<DeathRates>);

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

/// A part's transitions over some time: from each rung to the loss, and then to each rung up to itself.
struct TransitionMatrix {
    hours: f64,
    rows: Vec<Vec<f64>>,
}

impl DeathRates {
    fn exit(self) -> f64 {
        self.down + self.out
    }
}

impl DeathProcess {
    fn fastest(&self) -> f64 {
        self.0.iter().map(|rung| rung.exit()).fold(0.0, f64::max)
    }

    /// For a time in which at most half a transition is expected.
    fn short_step(&self, hours: f64) -> TransitionMatrix {
        let fastest = self.fastest();
        let x = fastest * hours;
        let rows = (0..self.0.len()).map(|from| {
            let (mut term, mut sum) = (vec![0.0; from + 2], vec![0.0; from + 2]);
            term[from + 1] = (-x).exp();
            for count in 1..=from + TERMS + 1 {
                sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
                let (count, rungs) = (count as f64, &self.0[..=from]);
                let out: f64 = rungs.iter().zip(&term[1..]).map(|(rung, p)| rung.out * p).sum();
                term[0] = (term[0] * x + out * hours) / count;
                for (to, rung) in rungs.iter().enumerate() {
                    let arriving = rungs.get(to + 1).map_or(0.0, |above| above.down * term[to + 2]);
                    let staying = (fastest - rung.exit()) * hours * term[to + 1];
                    term[to + 1] = (staying + arriving * hours) / count;
                }
            }
            sum
        });
        self.with_exact_diagonal(TransitionMatrix { hours, rows: rows.collect() })
    }

    fn doubled(&self, step: &TransitionMatrix) -> TransitionMatrix {
        let rows = step.rows.iter().map(|first| {
            let mut row = vec![0.0; first.len()];
            row[0] = first[0];
            for (share, second) in first[1..].iter().zip(&step.rows) {
                row.iter_mut().zip(second).for_each(|(sum, p)| *sum += share * p);
            }
            row
        });
        self.with_exact_diagonal(TransitionMatrix { hours: 2.0 * step.hours, rows: rows.collect() })
    }

    /// Squaring would double the diagonal's error each time; with it exact, errors only add up.
    fn with_exact_diagonal(&self, mut step: TransitionMatrix) -> TransitionMatrix {
        for (from, (row, rung)) in step.rows.iter_mut().zip(&self.0).enumerate() {
            row[from + 1] = (-rung.exit() * step.hours).exp();
        }
        step
    }
}

impl WearChain {
    pub(crate) fn states(&self) -> usize {
        self.0.iter().map(|ladder| ladder.0.len()).product()
    }

    /// Each part, with how far apart the numbers of two states are that differ by one of its units.
    fn strides(&self) -> impl Iterator<Item = (&DeathProcess, usize)> {
        self.0.iter().scan(self.states(), |stride, ladder| {
            *stride /= ladder.0.len();
            Some((ladder, *stride))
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
        for ladder in &self.0 {
            let step =
                (0..halvings).fold(ladder.short_step(short), |step, _| ladder.doubled(&step));
            let row = step.rows.last().expect("a ladder has a rung for no units");
            lost += row[0] * states.iter().sum::<f64>();
            states = states.iter().flat_map(|p| row[1..].iter().map(move |q| p * q)).collect();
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
            self.0.iter().map(|ladder| ladder.short_step(short)).collect();
        for _ in 0..halvings {
            let mut later = earned.clone();
            for (step, (ladder, stride)) in steps.iter_mut().zip(self.strides()) {
                step.expect(&mut later, stride);
                *step = ladder.doubled(step);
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
        for (ladder, stride) in self.strides() {
            let (fastest, block) = (ladder.fastest(), stride * ladder.0.len());
            for (next, values) in next.chunks_mut(block).zip(values.chunks(block)) {
                for (units, rung) in ladder.0.iter().enumerate() {
                    let (stay, down) = ((fastest - rung.exit()) / rate, rung.down / rate);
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

    /// The mean hours until it is lost, or in a state that does not work; infinite if it may never be.
    pub(crate) fn mean_life(&self, works: impl Fn(usize) -> bool) -> f64 {
        let (strides, mut lives) = (self.strides().collect::<Vec<_>>(), vec![0.0; self.states()]);
        for state in (0..lives.len()).filter(|&state| works(state)) {
            let (mut exit, mut further) = (0.0, 0.0);
            for &(ladder, stride) in &strides {
                let rung = ladder.0[state / stride % ladder.0.len()];
                exit += rung.exit();
                if rung.down > 0.0 {
                    further += rung.down * lives[state - stride];
                }
            }
            lives[state] = (1.0 + further) / exit;
        }
        lives[lives.len() - 1]
    }

    /// A bound on the error of each probability up to this time, and of each mean of rewards from
    /// 0 to 1.
    ///
    /// An entry of a part's matrix, d rungs from the diagonal, is off by at most 2d times the
    /// roundings of the series, and of four more for each doubling. Each doubling applies every matrix once.
    pub(crate) fn error_bound(&self, hours: f64) -> f64 {
        let halvings = f64::from(self.halvings(hours).0);
        let roundings = self.0.iter().map(|ladder| {
            let rungs = ladder.0.len() as f64;
            2.0 * rungs * (4.0 * (rungs + TERMS as f64) + 4.0 * halvings + 1.0)
        });
        ((halvings + 2.0) * roundings.sum::<f64>() + self.states() as f64) * f64::EPSILON
    }
}

impl TransitionMatrix {
    /// Replaces each state's value by its expectation after this step of one part.
    fn expect(&self, values: &mut [f64], stride: usize) {
        for block in values.chunks_mut(stride * self.rows.len()) {
            for (from, row) in self.rows.iter().enumerate().rev() {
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
