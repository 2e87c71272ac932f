//! Turns the cells of one column into the numbers or codes that a sink takes.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;
use enlsip_data::table::{Format, Key, Mark, Sink, Values, decisive_mark, read_number};
use enlsip_data::words::quoted;
use rustc_hash::FxHashMap;

/// A cell as a file holds it.
#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Null,
    Integer(i64),
    Number(f64),
    Text(&'a [u8]),
    /// Microseconds since 1970, and whether they are in UTC rather than on a local clock.
    Time(i64, bool),
}

/// Text in UTF-8, or else in Windows-1252.
#[inline]
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// The decimal mark of a number that a program has stored as text.
pub(super) fn own_mark(text: &str) -> Option<Mark> {
    decisive_mark(text).or((!text.contains(',')).then_some(Mark::Point))
}

/// One wanted column of one chunk. It remembers the codes that it has been given.
pub(super) struct Collector<'a> {
    column: usize,
    format: &'a Format,
    texts: FxHashMap<Box<[u8]>, u32>,
    /// By the kind of value and its bits.
    others: FxHashMap<(u8, i64), u32>,
}

impl<'a> Collector<'a> {
    /// One for each wanted column.
    pub fn all(sink: &Sink<'_>, format: &'a Format) -> Vec<Self> {
        let collector = |column| Self {
            column,
            format,
            texts: FxHashMap::default(),
            others: FxHashMap::default(),
        };
        (0..sink.wanted().len()).map(collector).collect()
    }

    /// Appends `value` to the column's `buffer`. `mark` gives the decimal mark of a text.
    ///
    /// # Errors
    /// The cause, without the place.
    #[inline(always)]
    pub fn push(
        &mut self,
        value: Value<'_>,
        buffer: &mut Values,
        sink: &Sink<'_>,
        mark: impl FnOnce(&str) -> Option<Mark>,
    ) -> Result<(), String> {
        match buffer {
            Values::Codes(codes) => codes.push(self.code(value, sink)),
            Values::Numbers(numbers) => numbers.push(match value {
                Value::Null => f64::NAN,
                Value::Integer(integer) => integer as f64,
                Value::Number(number) => number,
                Value::Text(bytes) => {
                    let text = decode(bytes);
                    read_number(&text, self.format, || mark(&text))
                        .map_err(|cause| self.fault(sink, &format!("{} {cause}", quoted(&text))))?
                }
                Value::Time(..) => {
                    return Err(self.fault(sink, "there is a time, where a number is needed"));
                }
            }),
        }
        Ok(())
    }

    #[inline(always)]
    fn code(&mut self, value: Value<'_>, sink: &Sink<'_>) -> u32 {
        let identity = match value {
            Value::Text(bytes) => {
                let known = self.texts.get(bytes).copied();
                return known.unwrap_or_else(|| self.add_text(bytes, sink));
            }
            Value::Null => (0, 0),
            Value::Integer(integer) => (1, integer),
            Value::Number(number) => (2, number.to_bits() as i64),
            Value::Time(time, is_utc) => (3 + u8::from(is_utc), time),
        };
        let known = self.others.get(&identity).copied();
        known.unwrap_or_else(|| self.add_other(identity, value, sink))
    }

    #[cold]
    fn add_text(&mut self, bytes: &[u8], sink: &Sink<'_>) -> u32 {
        let code = sink.code(self.column, Key::text(&decode(bytes)));
        self.texts.insert(bytes.into(), code);
        code
    }

    #[cold]
    fn add_other(&mut self, identity: (u8, i64), value: Value<'_>, sink: &Sink<'_>) -> u32 {
        let key = match value {
            Value::Integer(integer) => Key::Text(integer.to_string()),
            Value::Number(number) => Key::number(number),
            Value::Time(instant, true) => Key::Instant(instant),
            Value::Time(local, false) => Key::Local(local),
            Value::Null | Value::Text(_) => Key::Empty,
        };
        let code = sink.code(self.column, key);
        self.others.insert(identity, code);
        code
    }

    #[cold]
    fn fault(&self, sink: &Sink<'_>, cause: &str) -> String {
        format!(
            "in the column {}, {cause}",
            quoted(&sink.wanted()[self.column].name)
        )
    }
}
