//! A cell that is read as a label or a time.

use unicode_normalization::UnicodeNormalization;

/// A cell that is read as a label or a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Key {
    /// Nothing.
    Empty,
    /// Text, as [`Key::text`] tidies it.
    Text(String),
    /// Microseconds since 1970 began in UTC.
    Instant(i64),
    /// The same for a time without a zone, as if that were UTC.
    Local(i64),
}

impl Key {
    /// Text without the blanks around it, and with its accents in one form.
    pub fn text(text: &str) -> Self {
        match text.trim() {
            "" => Self::Empty,
            text if text.is_ascii() => Self::Text(text.to_owned()),
            text => Self::Text(text.nfc().collect()),
        }
    }

    /// A number as the text that it would be in a CSV file, so that 7.0 is `7`.
    pub fn number(number: f64) -> Self {
        match number.is_nan() {
            true => Self::Empty,
            false => Self::Text(number.to_string()),
        }
    }

    pub(crate) fn encode(&self, bytes: &mut Vec<u8>) {
        let (tag, number, text) = match self {
            Self::Empty => (0, 0, ""),
            Self::Text(text) => (1, text.len() as i64, text.as_str()),
            Self::Instant(time) => (2, *time, ""),
            Self::Local(time) => (3, *time, ""),
        };
        bytes.push(tag);
        bytes.extend(number.to_le_bytes());
        bytes.extend(text.as_bytes());
    }

    /// Takes a key off the front of what [`encode`](Self::encode) wrote.
    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let tag = *bytes.split_off_first()?;
        let number = i64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
        Some(match tag {
            0 => Self::Empty,
            1 => Self::Text(String::from_utf8_lossy(bytes.split_off(..number as usize)?).into()),
            2 => Self::Instant(number),
            _ => Self::Local(number),
        })
    }
}
