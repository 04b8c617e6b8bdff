//! The bound: the true rate is never higher, and the result says what it withholds.

mod cases;
mod explained;
pub mod generator;
mod judge;
mod laws;
mod system;
