//! What a model says about a table's spelling.

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// What cannot always be told from a table itself.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Format {
    /// The times' format, as for `strptime`, or `excel`.
    pub time_format: Option<String>,
    /// The ASCII character between cells.
    pub delimiter: Option<u8>,
    /// The decimal mark.
    pub decimal: Option<Mark>,
    /// Further words or numbers that stand for a missing value.
    pub missing: Vec<String>,
    /// The sheet of a workbook, or the key of a pandas store.
    pub sheet: Option<String>,
}
