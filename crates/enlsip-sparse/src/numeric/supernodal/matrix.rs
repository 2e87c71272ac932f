//! The matrix that is factorised, and the rules for its pivots.

/// The values of a symmetric matrix, in its original order.
#[derive(Clone, Copy)]
pub(crate) struct Entries<'a> {
    pub diagonal: &'a [f64],
    /// The entries below the diagonal, in the order of the pattern that was analysed.
    pub lower: &'a [f64],
    /// The sign expected of each pivot, with the smallest magnitude allowed. None may be zero.
    pub least_pivots: &'a [f64],
}

/// What becomes of a pivot whose sign is not the expected one. Under either rule, a pivot that is
/// too small is replaced by its least value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signs {
    /// It is replaced by its least value too, as is one that is not a number.
    Forced,
    /// It stays, but there must be as many negative pivots in all as were expected.
    Counted,
}

/// The number of negative pivots is not the expected one, or a pivot is not finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WrongInertia;

/// Applies the rules to the pivots of one task, and counts the negative ones.
pub(super) struct Pivoting<'a> {
    least_pivots: &'a [f64],
    order: &'a [u32],
    signs: Signs,
    negative: usize,
    is_finite: bool,
}

impl<'a> Pivoting<'a> {
    pub fn new(entries: Entries<'a>, order: &'a [u32], signs: Signs) -> Self {
        Self {
            least_pivots: entries.least_pivots,
            order,
            signs,
            negative: 0,
            is_finite: true,
        }
    }

    /// The pivot to use for a column whose diagonal has come to `value`.
    #[inline(always)]
    pub fn pivot(&mut self, column: usize, value: f64) -> f64 {
        let least = self.least_pivots[self.order[column] as usize];
        let size = match self.signs {
            Signs::Forced => value * 1f64.copysign(least),
            Signs::Counted => value.abs(),
        };
        self.is_finite &= value.is_finite();
        let pivot = if size >= least.abs() {
            value
        } else {
            std::hint::cold_path();
            least
        };
        self.negative += usize::from(pivot < 0.0);
        pivot
    }

    /// The number of negative pivots so far. Fails if they are more than `most`.
    #[inline(always)]
    pub fn negative(&self, most: usize) -> Result<usize, WrongInertia> {
        match self.negative <= most && (self.is_finite || self.signs == Signs::Forced) {
            true => Ok(self.negative),
            false => Err(WrongInertia),
        }
    }
}
