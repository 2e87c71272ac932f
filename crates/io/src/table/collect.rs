//! Turns the cells of one column into the numbers or codes that a sink takes.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;
use enlsip_data::table::{
    Coder, Format, Key, Mark, Sink, Values, Wanted, decisive_mark, read_number,
};
use enlsip_data::words::quoted;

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

/// One wanted column of one chunk.
pub(super) struct Collector<'a> {
    name: &'a str,
    format: &'a Format,
    coder: Coder<'a>,
}

impl<'a> Collector<'a> {
    /// One for each wanted column.
    pub fn all<'s: 'a>(sink: &Sink<'s>, format: &'a Format) -> Vec<Self> {
        let collector = |(column, wanted): (usize, &'a Wanted)| Self {
            name: &wanted.name,
            format,
            coder: sink.coder(column),
        };
        sink.wanted().iter().enumerate().map(collector).collect()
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
        mark: impl FnOnce(&str) -> Option<Mark>,
    ) -> Result<(), String> {
        match buffer {
            Values::Codes(codes) => codes.push(self.code(value)),
            Values::Numbers(numbers) => numbers.push(match value {
                Value::Null => f64::NAN,
                Value::Integer(integer) => integer as f64,
                Value::Number(number) => number,
                Value::Text(bytes) => {
                    let text = decode(bytes);
                    read_number(&text, self.format, || mark(&text))
                        .map_err(|cause| self.fault(&format!("{} {cause}", quoted(&text))))?
                }
                Value::Time(..) => {
                    return Err(self.fault("there is a time, where a number is needed"));
                }
            }),
        }
        Ok(())
    }

    /// The code of `value` as a key.
    #[inline(always)]
    pub fn code(&mut self, value: Value<'_>) -> u32 {
        let coder = &mut self.coder;
        match value {
            Value::Text(bytes) => coder.code_of_bytes(bytes, || Key::text(&decode(bytes))),
            Value::Null => coder.code_of_word((0, 0), || Key::Empty),
            Value::Integer(it) => coder.code_of_word((1, it), || Key::Text(it.to_string())),
            Value::Number(it) => coder.code_of_word((2, it.to_bits() as i64), || Key::number(it)),
            Value::Time(it, true) => coder.code_of_word((3, it), || Key::Instant(it)),
            Value::Time(it, false) => coder.code_of_word((4, it), || Key::Local(it)),
        }
    }

    #[cold]
    fn fault(&self, cause: &str) -> String {
        format!("in the column {}, {cause}", quoted(self.name))
    }
}
