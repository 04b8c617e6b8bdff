//! What a protection scheme costs beyond its extra bits, in the user's own figures. `explore`
//! compares designs by one kind of cost: bits, area or energy.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::spec::text::Text;
use crate::units::{Area, Bits, Energy, Power};

/// What a scheme adds to an unprotected memory. A decoder is paid once in each memory that uses it.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table of costs")]
pub(crate) struct SchemeCost {
    /// For a cost in bits: the size of a decoder, as a number of storage bits. Default: 0.
    decoder_bits: Option<Text<Bits>>,
    /// For a cost in area: the area of each extra bit, such as "0.15 um2".
    bit_area: Option<Text<Area>>,
    /// For a cost in area: the area of a decoder with its encoder. Default: 0.
    decoder_area: Option<Text<Area>>,
    /// For a cost in energy: reading and decoding a code word, such as "0.4 pJ".
    read_energy: Option<Text<Energy>>,
    /// For a cost in energy: encoding and writing a code word.
    write_energy: Option<Text<Energy>>,
    /// For a cost in energy: the leakage of each extra bit, such as "20 pW". Default: 0.
    bit_power: Option<Text<Power>>,
    /// For a cost in energy: the standing power of a decoder. Default: 0.
    decoder_power: Option<Text<Power>>,
    /// The scrubber, if the scheme has one. It is paid with the decoder. Default: nothing.
    #[serde(default)]
    pub(crate) scrubber: FixedCost,
}

/// What something adds to the product, in each kind of cost.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table of costs")]
pub(crate) struct FixedCost {
    /// Its size, as a number of storage bits.
    pub(crate) bits: Option<Text<Bits>>,
    /// Its area.
    pub(crate) area: Option<Text<Area>>,
    /// The mean power that it takes.
    pub(crate) power: Option<Text<Power>>,
}

/// A scheme's prices in one kind of cost.
#[derive(Clone, Copy, Default)]
pub(crate) struct UnitCosts {
    pub(crate) decoder: f64,
    pub(crate) extra_bit: f64,
    /// The cost of accessing one code word a second. A narrow write is also charged as a read and a
    /// write.
    pub(crate) read: f64,
    pub(crate) write: f64,
    pub(crate) narrow_write: f64,
}

impl SchemeCost {
    pub(crate) fn in_bits(&self) -> UnitCosts {
        let decoder = self.decoder_bits.map_or(0.0, |bits| bits.0.0);
        UnitCosts { decoder, extra_bit: 1.0, ..UnitCosts::default() }
    }

    /// The prices in µm², if the file gives them.
    pub(crate) fn in_area(&self) -> Option<UnitCosts> {
        let decoder = self.decoder_area.map_or(0.0, |area| area.0.0);
        Some(UnitCosts { decoder, extra_bit: self.bit_area?.0.0, ..UnitCosts::default() })
    }

    /// The prices in µW, which is the energy spent in each second, if the file gives them.
    pub(crate) fn in_power(&self) -> Option<UnitCosts> {
        let [decoder, extra_bit] =
            [self.decoder_power, self.bit_power].map(|power| power.map_or(0.0, |power| power.0.0));
        let (read, write) = (self.read_energy?.0.0, self.write_energy?.0.0);
        Some(UnitCosts { decoder, extra_bit, read, write, narrow_write: 0.0 })
    }
}
