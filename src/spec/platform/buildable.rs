//! What the hardware of a memory lets a design be: where its scheme may change, how often, and
//! which other interleaves it can be built with.

use num_integer::Integer;

use super::MAX_INTERLEAVE;
use super::cost::FixedCost;
use crate::error::Result;
use crate::spec::{Named, Text, TomlKey};
use crate::units::ByteSize;

/// The most that `max_regions` may be.
const MAX_REGIONS: u64 = 256;

#[derive(Clone)]
pub(crate) struct DesignLimits {
    /// The scheme changes only at offsets that are multiples of this.
    pub(crate) grain: u64,
    /// The most regions that have a scheme other than `none`.
    pub(crate) max_regions: Option<usize>,
    /// What each interleave costs, if the file says.
    pub(crate) interleave_costs: Vec<(u32, FixedCost)>,
}

impl Default for DesignLimits {
    fn default() -> Self {
        Self { grain: 1, max_regions: None, interleave_costs: Vec::new() }
    }
}

impl DesignLimits {
    /// `sizes` are the keys `region_alignment` and `macro_size` of the memory `at`.
    pub(super) fn check(
        at: &TomlKey,
        size: u64,
        sizes: [Option<Text<ByteSize>>; 2],
        max_regions: Option<u64>,
        interleave_costs: &Named<FixedCost>,
    ) -> Result<Self> {
        let bytes = |key, given: Option<Text<ByteSize>>| {
            at.key(key).within(given.map_or(1, |given| given.0.0), 1..=size)
        };
        let (alignment, whole) =
            (bytes("region_alignment", sizes[0])?, bytes("macro_size", sizes[1])?);
        if !size.is_multiple_of(whole) {
            let cause = format!("{} is no whole number of these macros", ByteSize(size));
            return at.key("macro_size").refuse(cause, "give the data bytes of one macro");
        }
        let most = max_regions.map(|most| at.key("max_regions").within(most, 1..=MAX_REGIONS));
        let costs = interleave_costs.iter().map(|(key, &cost)| {
            let fix = format!("name an interleave from 1 to {MAX_INTERLEAVE}");
            let unknown =
                || at.key("interleave_cost").key(key).error("this is no interleave").fix(fix);
            let words = key.parse().ok().filter(|words| (1..=MAX_INTERLEAVE).contains(words));
            Ok((words.ok_or_else(unknown)?, cost))
        });
        Ok(Self {
            grain: (alignment / alignment.gcd(&whole)).saturating_mul(whole),
            max_regions: most.transpose()?.map(|most| most as usize),
            interleave_costs: costs.collect::<Result<_>>()?,
        })
    }
}
