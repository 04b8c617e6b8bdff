//! Two-dimensional convolution, wherever the kernel lies wholly inside the image.
//!
//! The kernel is read once a job, and the image row by row under each output.

use super::round;
use crate::error::{Error, Result};
use crate::models::behaviour::{JobStep, ObjectPort, Ports, ReadValues, StepBatch, TaskProgram};

#[derive(Clone)]
pub(super) struct Convolution {
    input: ObjectPort,
    kernel: ObjectPort,
    output: ObjectPort,
    width: usize,
    kernel_width: usize,
    weights: Vec<i64>,
}

impl Convolution {
    pub(super) fn new(
        ports: &mut Ports,
        [input, kernel, output]: [&str; 3],
        width: usize,
        kernel_width: usize,
    ) -> Result<Self> {
        let input = ports.groups(input, false, width)?;
        let kernel = ports.groups(kernel, false, kernel_width)?;
        let rows = (input.len() / width).checked_sub(kernel.len() / kernel_width);
        let error = Error::new("the kernel is larger than the image");
        let too_large = || error.fix("check `width` and `kernel_width`");
        let (rows, columns) = rows.zip(width.checked_sub(kernel_width)).ok_or_else(too_large)?;
        let output = ports.exactly(output, true, (rows + 1) * (columns + 1))?;
        Ok(Self { input, kernel, output, width, kernel_width, weights: Vec::new() })
    }
}

impl TaskProgram for Convolution {
    fn gather(&mut self, step: JobStep, batch: &mut StepBatch) -> bool {
        match step.index.checked_sub(1) {
            None => batch.read(self.kernel, 0, self.kernel.len()),
            Some(point) if point == self.output.len() => return false,
            Some(point) => {
                let columns = self.width - self.kernel_width + 1;
                let corner = point / columns * self.width + point % columns;
                for row in 0..self.kernel.len() / self.kernel_width {
                    batch.read(self.input, corner + row * self.width, self.kernel_width);
                }
                batch.compute(self.kernel.len() as u64);
            }
        }
        true
    }

    fn scatter(&mut self, step: JobStep, read: ReadValues<'_>, batch: &mut StepBatch) {
        match step.index.checked_sub(1) {
            None => self.weights.splice(.., read.samples()).for_each(drop),
            Some(point) => {
                let flipped = self.weights.iter().rev();
                let sum = read.samples().zip(flipped).map(|(sample, weight)| sample * weight).sum();
                batch.write(self.output, point, [round(sum, 15)]);
            }
        }
    }
}
