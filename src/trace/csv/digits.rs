//! Reads the digits at the start of a field. The first eight bytes are handled at once, as the
//! lanes of a `u64`.

pub(super) const POWERS_OF_TEN: [u64; 13] = {
    let mut powers = [1; 13];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// A 1 in each byte of a word.
const EACH: u64 = u64::MAX / 255;

/// The top bit of each byte that lies in `low..=high`, for bytes below 0x80.
#[inline(always)]
fn between(bytes: u64, low: u8, high: u8) -> u64 {
    (bytes + EACH * u64::from(0x80 - low)) & !(bytes + EACH * u64::from(0x7f - high))
}

/// The value and count of the leading digits among eight bytes, of which the first is lowest.
#[inline(always)]
fn eight<const RADIX: u32>(bytes: u64) -> (u64, usize) {
    let ascii = bytes & (EACH * 0x7f);
    let letters = if RADIX == 16 { between(ascii | (EACH * 0x20), b'a', b'f') } else { 0 };
    let digits = (between(ascii, b'0', b'9') | letters) & !bytes;
    let count = (!digits & (EACH * 0x80)).trailing_zeros() / 8;
    let values = (bytes & (EACH * 0x0f)) + 9 * ((letters >> 7) & EACH);
    // With the digits moved to the top, neighbours are joined in three rounds.
    let (radix, ones) = (u64::from(RADIX), values.unbounded_shl(64 - 8 * count));
    let twos = ones.wrapping_mul(radix).wrapping_add(ones >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = twos.wrapping_mul(radix.pow(2)).wrapping_add(twos >> 16) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(radix.pow(4)).wrapping_add(fours >> 32) & 0xffff_ffff, count as usize)
}

/// The value and count of the leading digits; `None` if there are none, or too many for 64 bits.
#[inline(always)]
pub(super) fn digits<const RADIX: u32>(bytes: &[u8]) -> Option<(u64, usize)> {
    let (mut value, mut count) =
        bytes.first_chunk().map_or((0, 0), |&first| eight::<RADIX>(u64::from_le_bytes(first)));
    while let Some(digit) = bytes.get(count).and_then(|&byte| char::from(byte).to_digit(RADIX)) {
        value = value.wrapping_mul(RADIX.into()).wrapping_add(digit.into());
        count += 1;
    }
    (1..=if RADIX == 10 { 19 } else { 16 }).contains(&count).then_some((value, count))
}

#[cfg(test)]
mod tests {
    use super::digits;

    #[test]
    fn any_digits_before_any_byte_read_as_the_standard_library_reads_them() {
        fn check<const RADIX: u32>(all: &str) {
            for (length, next) in
                (0..=all.len()).flat_map(|length| (0..=255).map(move |next| (length, next)))
            {
                for padding in [&b""[..], b",99999999"] {
                    let text = [&all.as_bytes()[..length], &[next], padding].concat();
                    let count =
                        text.iter().take_while(|&&byte| char::from(byte).is_digit(RADIX)).count();
                    let value = u64::from_str_radix(str::from_utf8(&text[..count]).unwrap(), RADIX);
                    assert_eq!(digits::<RADIX>(&text), value.ok().map(|value| (value, count)));
                }
            }
        }
        check::<10>("998765432101234567");
        check::<16>("fFeD9a0Bc187654");
    }
}
