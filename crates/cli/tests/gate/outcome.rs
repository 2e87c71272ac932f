//! What the gate keeps of one solve.

use xxhash_rust::xxh3::Xxh3;

/// A way to solve a problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Auto,
    Qr,
    Cholesky,
    Classic,
    Dense,
}

impl Method {
    pub const MODERN: [Self; 3] = [Self::Auto, Self::Qr, Self::Cholesky];
    pub const CLASSIC: [Self; 2] = [Self::Classic, Self::Dense];

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// The counts of work, in the order of their columns.
pub const COUNTS: [&str; 8] = [
    "iterations",
    "residuals",
    "jacobians",
    "passes",
    "qr_passes",
    "refactorisations",
    "updates",
    "dense_steps",
];

/// A hash of a list of values. Each value is added by name, so that an output may gain a field
/// without changing any hash.
#[derive(Default)]
pub struct Hash(Xxh3);

impl Hash {
    /// Adds numbers. All NaNs count as one, since processors differ in the sign that they give them.
    pub fn numbers(&mut self, values: &[f64]) {
        self.0.update(&(values.len() as u64).to_le_bytes());
        for value in values {
            let bits = if value.is_nan() { !0 } else { value.to_bits() };
            self.0.update(&bits.to_le_bytes());
        }
    }

    pub fn counts(&mut self, values: impl IntoIterator<Item = usize>) {
        self.numbers(&values.into_iter().map(|it| it as f64).collect::<Vec<_>>());
    }

    pub fn text(&mut self, text: &str) {
        self.counts([text.len()]);
        self.0.update(text.as_bytes());
    }

    /// Eight hexadecimal digits.
    pub fn digits(&self) -> String {
        format!("{:08x}", self.0.digest() as u32)
    }
}

/// The hashes of one solve. They are separate so that a failure shows which part has changed.
#[derive(Default)]
pub struct Hashes {
    pub iterates: Hash,
    pub result: Hash,
    pub multipliers: Hash,
    pub standard_errors: Hash,
}

/// One cell for each of the [`columns`].
#[derive(Debug, PartialEq)]
pub struct Outcome(pub Vec<String>);

/// The names of an outcome's cells.
pub fn columns() -> impl Iterator<Item = &'static str> {
    let hashes = ["iterates", "result", "multipliers", "standard_errors"];
    (["status", "sum_of_squares"].into_iter().chain(COUNTS)).chain(hashes)
}

impl Outcome {
    pub fn new(status: &str, sum_of_squares: f64, counts: [usize; 8], hashes: &Hashes) -> Self {
        let mut cells = vec![status.to_owned(), format!("{sum_of_squares:.6e}")];
        cells.extend(counts.map(|count| count.to_string()));
        cells.extend([
            hashes.iterates.digits(),
            hashes.result.digits(),
            hashes.multipliers.digits(),
            hashes.standard_errors.digits(),
        ]);
        Self(cells)
    }

    /// The outcome of a problem that the solver refuses.
    pub fn refused() -> Self {
        let mut cells = vec!["-".to_owned(); columns().count()];
        cells[0] = "bad_input".to_owned();
        Self(cells)
    }

    /// The cells that differ from those of `earlier`, in words.
    pub fn changes_from(&self, earlier: &Self) -> Option<String> {
        let changes: Vec<_> = (columns().zip(earlier.0.iter().zip(&self.0)))
            .filter(|(_, (old, new))| old != new)
            .map(|(column, (old, new))| format!("{column} {old} -> {new}"))
            .collect();
        (self != earlier).then(|| changes.join(", "))
    }
}
