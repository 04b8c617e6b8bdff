//! Results for people and for programs. Nothing here computes a figure.
//!
//! Each command has a file that turns its result into a `Document`: an answer, then paragraphs,
//! tables and charts. `document` lays that out for a terminal or as an HTML page. `findings` words
//! the assumptions and warnings, and `figures` the numbers. The other files write the formats that
//! programs read: JSON, CSV, workbooks, TOML, linker scripts and WAV.

pub(crate) mod analysis;
mod bound;
mod caches;
mod charts;
pub(crate) mod diff;
mod document;
pub(crate) mod estimate;
pub(crate) mod explore;
mod figures;
mod findings;
pub(crate) mod fmeda;
pub(crate) mod html;
pub(crate) mod inject;
pub(crate) mod json;
mod mechanisms;
pub(crate) mod probabilities;
pub(crate) mod selftest;
pub(crate) mod spares;
pub(crate) mod starter;
pub(crate) mod timing;
mod warnings;
pub(crate) mod wav;

pub(crate) use crate::derating::Budget;
