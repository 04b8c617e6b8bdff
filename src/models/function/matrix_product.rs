//! The product of two matrices that are stored row by row.

use super::round;
use crate::error::Result;
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, Stateless, StepBatch};

#[derive(Clone)]
pub(super) struct MatrixProduct {
    left: ObjectPort,
    right: ObjectPort,
    output: ObjectPort,
    inner: usize,
    columns: usize,
}

impl MatrixProduct {
    pub(super) fn new(
        ports: &mut Ports,
        [left, right, output]: [&str; 3],
        rows: usize,
        columns: usize,
    ) -> Result<Self> {
        let left = ports.groups(left, false, rows)?;
        let inner = left.len() / rows;
        let right = ports.exactly(right, false, inner * columns)?;
        let output = ports.exactly(output, true, rows * columns)?;
        Ok(Self { left, right, output, inner, columns })
    }
}

impl Stateless for MatrixProduct {
    fn gather(&self, step: JobStep, batch: &mut StepBatch) -> bool {
        if step.index == self.output.len() {
            return false;
        }
        let (row, column) = (step.index / self.columns, step.index % self.columns);
        for term in 0..self.inner {
            batch.read(self.left, row * self.inner + term, 1);
            batch.read(self.right, term * self.columns + column, 1);
        }
        batch.compute(self.inner as u64);
        true
    }

    fn scatter(&self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        batch.write(self.output, step.index, [round(read.dot(), 15)]);
    }
}
