//! A polar discriminator: `y[n] = arg(x[n] · conj(x[n-1])) / π`.

use super::{complex_product, round};
use crate::error::Result;
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, StepBatch, TaskProgram};

/// `atan(2⁻ᵏ) / π`, with 23 binary places.
const ARCTANGENTS: [i64; 16] = [
    2_097_152, 1_238_021, 654_136, 332_050, 166_669, 83_416, 41_718, 20_860, 10_430, 5_215, 2_608,
    1_304, 652, 326, 163, 81,
];
const HALF_TURN: i64 = 1 << 23;
/// A complex product, and two operations for each CORDIC round.
const OPERATIONS: u64 = 4 + 2 * ARCTANGENTS.len() as u64;

#[derive(Clone)]
pub(super) struct FmDemodulator {
    input: ObjectPort,
    output: ObjectPort,
    state: ObjectPort,
    last: [i64; 2],
}

impl FmDemodulator {
    pub(super) fn new(ports: &mut Ports, [input, output, state]: [&str; 3]) -> Result<Self> {
        let input = ports.groups(input, false, 2)?;
        let output = ports.exactly(output, true, input.len() / 2)?;
        Ok(Self { input, output, state: ports.exactly(state, true, 2)?, last: [0; 2] })
    }
}

impl TaskProgram for FmDemodulator {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        if step.index == self.output.len() {
            return false;
        }
        batch.read(self.input, 2 * step.index, 2);
        if step.index == 0 {
            batch.read(self.state, 0, 2);
        }
        batch.compute(OPERATIONS);
        true
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        let [i, q] = if step.index == 0 { [read.sample(2), read.sample(3)] } else { self.last };
        self.last = read.first();
        batch.write(self.output, step.index, [angle(complex_product(self.last, [i, -q]))]);
        if step.index + 1 == self.output.len() {
            batch.write(self.state, 0, self.last);
        }
    }
}

/// The angle of a vector as a share of half a turn in Q15, by CORDIC.
fn angle(vector: [i64; 2]) -> i64 {
    // Extra places keep a weak signal's shifts from running out of bits.
    let [x, y] = vector.map(|part| part << 16);
    let (mut x, mut y, mut angle) = match (x, y) {
        (0, 0) => return 0,
        (0.., _) => (x, y, 0),
        (_, 0..) => (-x, -y, HALF_TURN),
        _ => (-x, -y, -HALF_TURN),
    };
    for (shift, arctangent) in ARCTANGENTS.into_iter().enumerate() {
        let sign = if y < 0 { -1 } else { 1 };
        (x, y) = (x + sign * (y >> shift), y - sign * (x >> shift));
        angle += sign * arctangent;
    }
    round(angle, 8)
}
