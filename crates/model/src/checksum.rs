//! Quick hashes that tell changed data from the same data. They are no defence against forgery.

/// Mixes `value` into `state`, with the finaliser of SplitMix64. The order matters.
pub(crate) fn combine(state: u64, value: u64) -> u64 {
    let mut mixed = (state.rotate_left(23) ^ value).wrapping_add(0x9e37_79b9_7f4a_7c15);
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// Fletcher's two running sums, several side by side so that they compile to SIMD additions. The
/// second sum notices values that have changed places.
fn fletcher<T: Copy>(values: &[T], bits: impl Fn(T) -> u64) -> u64 {
    let (rows, rest) = values.as_chunks::<8>();
    let (mut first, mut second) = ([0_u64; 8], [0_u64; 8]);
    for row in rows {
        for lane in 0..row.len() {
            first[lane] = first[lane].wrapping_add(bits(row[lane]));
            second[lane] = second[lane].wrapping_add(first[lane]);
        }
    }
    let rest = rest.iter().map(|&value| bits(value));
    first.into_iter().chain(second).chain(rest).fold(0, combine)
}

pub(crate) fn of_words(words: &[u32]) -> u64 {
    fletcher(words, u64::from)
}

/// The sign of a computed NaN differs between processors, so all NaN count as one.
pub(crate) fn of_numbers(numbers: &[f64]) -> u64 {
    fletcher(numbers, |number| {
        let bits = if number.is_nan() {
            u64::MAX
        } else {
            number.to_bits()
        };
        // Folded, or changes of sign would overflow out of the sums in pairs.
        bits ^ (bits >> 32)
    })
}
