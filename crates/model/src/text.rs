//! The bytes of a model file as text, however an editor saved them, and places in that text.

use std::ops::Range;
use std::sync::Arc;

use crate::limits::MAX_FILE_BYTES;

/// How many characters of a long line a message shows on each side of the place.
const CONTEXT: usize = 50;

/// The characters of Windows-1252's bytes 0x80 to 0x9F; its other bytes are their own code points.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// The advice for a comma that stands between two digits where no comma belongs.
pub(crate) const DECIMAL_COMMA: &str = "; if that is a decimal comma, write a point (1.5, not 1,5)";

/// A range of bytes of a [`Text`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// The bytes from `start` up to `end`. The limit on a file's size keeps both within 32 bits.
    pub fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
        }
    }

    /// The first byte.
    pub fn start(self) -> usize {
        self.start as usize
    }

    /// One past the last byte.
    pub fn end(self) -> usize {
        self.end as usize
    }

    /// From the start of this span to the end of `last`.
    #[must_use]
    pub fn to(self, last: Self) -> Self {
        Self {
            end: last.end,
            ..self
        }
    }
}

/// Maps the bytes of a rewritten text, such as a string with its escapes resolved, to their source.
#[derive(Clone, Debug, Default)]
pub(crate) struct Offsets {
    /// Pairs of offsets, rewritten and source, from each of which the two texts run in step.
    anchors: Vec<(usize, usize)>,
}

impl Offsets {
    /// Records that the byte `rewritten`, not before any recorded so far, is the byte `source`.
    pub(crate) fn anchor(&mut self, rewritten: usize, source: usize) {
        self.anchors.push((rewritten, source));
    }

    /// The source of the rewritten bytes `range`.
    pub(crate) fn span(&self, range: Range<usize>) -> Span {
        let source = |offset: usize| {
            let passed = self.anchors.partition_point(|anchor| anchor.0 <= offset);
            let (rewritten, source) = self.anchors[..passed].last().unwrap_or(&(0, 0));
            source + (offset - rewritten)
        };
        Span::new(source(range.start), source(range.end))
    }
}

/// A span as a person finds it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
    /// Two lines: the source, shortened if long, and carets under the span.
    pub excerpt: String,
}

/// A model file's name and its text, with `\n` for every line end. Clones share the text.
#[derive(Clone, Debug)]
pub struct Text {
    name: Arc<str>,
    content: Arc<str>,
}

impl Text {
    /// No text yet. `name` is the file's name in messages.
    pub fn empty(name: &str) -> Self {
        Self {
            name: name.into(),
            content: "".into(),
        }
    }

    /// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark. The error says why
    /// the bytes are no text.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, String> {
        let decoded = decode(bytes)?;
        let content = decoded.trim_start_matches('\u{feff}');
        Ok(Self {
            name: name.into(),
            content: content.replace("\r\n", "\n").replace('\r', "\n").into(),
        })
    }

    /// The file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The whole text.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// The text of `span`.
    pub fn slice(&self, span: Span) -> &str {
        self.content.get(span.start()..span.end()).unwrap_or("")
    }

    /// The text of `span` on one line and shortened if long, to name a formula in a message.
    pub fn quote(&self, span: Span) -> String {
        shortened(self.slice(span))
    }

    /// The end of a message about too many arguments or indices within `span`: advice on decimal
    /// commas if a comma stands between two digits there, else nothing.
    pub fn decimal_comma_hint(&self, span: Span) -> &'static str {
        let source = self.slice(span);
        if (0..source.len()).any(|at| is_comma_between_digits(source, at)) {
            DECIMAL_COMMA
        } else {
            ""
        }
    }

    /// Where `span` starts. The cost is linear in the text before it.
    pub fn locate(&self, span: Span) -> Location {
        let (before, after) = self
            .content
            .split_at(self.content.floor_char_boundary(span.start()));
        let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
        let left = before.rsplit('\n').next().unwrap_or("");
        let right = after.split('\n').next().unwrap_or("");
        let column = left.chars().count() + 1;

        let hidden = (column - 1).saturating_sub(CONTEXT);
        let mut shown = String::from(if hidden > 0 { "..." } else { "" });
        shown.extend(left.chars().skip(hidden).map(printable));
        let indent = " ".repeat(width(&shown));
        shown.extend(right.chars().take(CONTEXT).map(printable));
        if right.chars().nth(CONTEXT).is_some() {
            shown.push_str("...");
        }
        let marked = right.floor_char_boundary(span.end().saturating_sub(span.start()));
        let carets = "^".repeat(width(&right[..marked]).clamp(1, CONTEXT));
        let margin = " ".repeat(line.to_string().len());
        Location {
            line,
            column,
            excerpt: format!(" {line} | {shown}\n {margin} | {indent}{carets}"),
        }
    }
}

fn width(text: &str) -> usize {
    unicode_width::UnicodeWidthStr::width(text)
}

/// `source` on one line, cut short if it is long.
pub(crate) fn shortened(source: &str) -> String {
    let words = source.split_whitespace();
    let mut characters = words
        .flat_map(|word| " ".chars().chain(word.chars()))
        .skip(1);
    let mut short: String = characters.by_ref().take(2 * CONTEXT).collect();
    if characters.next().is_some() {
        short.push_str("...");
    }
    short
}

/// Whether the byte `at` is a comma with a digit hard against it on each side.
pub(crate) fn is_comma_between_digits(source: &str, at: usize) -> bool {
    let around = source.as_bytes().get(at.saturating_sub(1)..at + 2);
    matches!(around, Some([b'0'..=b'9', b',', b'0'..=b'9']))
}

/// Whether `character` is the hyphen or one of the dashes that typeset text uses for a minus.
pub(crate) fn is_minus(character: char) -> bool {
    matches!(
        character,
        '-' | '\u{2010}'..='\u{2014}' | '\u{2212}' | '\u{fe63}' | '\u{ff0d}'
    )
}

/// Whether `character` shows as a space or not at all.
pub(crate) fn is_blank(character: char) -> bool {
    character.is_whitespace()
        || matches!(
            character,
            '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        )
}

/// Whether `character` is a quotation mark that a word processor puts for a straight one.
pub(crate) fn is_curly_quote(character: char) -> bool {
    matches!(character, '\u{2018}'..='\u{201f}' | '«' | '»')
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(format!(
            "the model file is larger than the limit of {} MiB; put large arrays in an HDF5 data file",
            MAX_FILE_BYTES >> 20
        ));
    }
    let text = match bytes {
        [0x89, b'H', b'D', b'F', ..] => {
            return Err("this is an HDF5 file, not a model file (TOML text)".into());
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("the file is in UTF-32; save it as UTF-8".into());
        }
        // Without a mark, UTF-16 shows by the zero byte of its first character.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8_or_windows(bytes),
    };
    if text.contains('\0') {
        return Err("this is a binary file, not a model file (TOML text)".into());
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .map(|character| character.ok())
        .collect::<Option<String>>()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| "the file starts as UTF-16 text but is damaged or cut short".into())
}

/// Decides line by line, since a file that two editors have touched may hold both encodings.
fn utf8_or_windows(bytes: &[u8]) -> String {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let mut text = String::with_capacity(bytes.len());
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        match str::from_utf8(line) {
            Ok(line) => text.push_str(line),
            Err(_) => text.extend(line.iter().map(|&byte| match byte {
                0x80..=0x9f => WINDOWS_1252[usize::from(byte - 0x80)],
                _ => char::from(byte),
            })),
        }
    }
    text
}

/// The character itself, or a stand-in for a control code other than a line break.
pub(crate) fn printable(character: char) -> char {
    match character {
        '\t' => ' ',
        '\n' => '\n',
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    }
}
