//! TOML as people type it: what has one meaning is respelt, and what has not is explained.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};
use crate::limits::MAX_FILE_MARKS;
use crate::syntax::continues_name;
use crate::text::{Offsets, Span, Text, is_blank, is_curly_quote, is_minus};

/// How many bytes on each side of a TOML error are searched for its cause: a number's length.
const NEAR: usize = 20;

/// A model's text in strict TOML. Outside strings and comments, pasted minus signs and spaces are
/// plain ones, and keys with letters beyond ASCII are quoted.
pub(super) struct Toml<'a> {
    pub(super) text: &'a Text,
    strict: String,
    offsets: Offsets,
}

impl<'a> Toml<'a> {
    pub(super) fn new(text: &'a Text) -> Result<Self> {
        let source = text.as_str();
        let is_mark = |byte: &u8| byte.is_ascii_punctuation() || *byte == b'\n';
        if source.bytes().filter(is_mark).count() > MAX_FILE_MARKS {
            return Err(Error::unplaced(format!(
                "the model file has more than the limit of {MAX_FILE_MARKS} punctuation marks, \
                 operators and lines; put large arrays in an HDF5 data file"
            )));
        }
        let mut toml = Self {
            text,
            strict: String::with_capacity(source.len()),
            offsets: Offsets::default(),
        };
        let mut at = 0;
        while let Some(first) = source[at..].chars().next() {
            at += toml.respell(at, first)?;
        }
        Ok(toml)
    }

    /// Appends the token that starts with `first` at the byte `at`, and returns its length.
    fn respell(&mut self, at: usize, first: char) -> Result<usize> {
        let rest = &self.text.as_str()[at..];
        let in_key = |character| character == '-' || continues_name(character);
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '"' | '\'' => string_length(rest),
            _ if in_key(first) => rest.find(|c| !in_key(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        if token.is_ascii() {
            self.strict.push_str(token);
        } else if is_curly_quote(first) {
            let message = format!("`{first}` is a curly quote; TOML needs straight ones (\")");
            return Err(Error::new(Span::new(at, at + length), message));
        } else if is_minus(first) && length == first.len_utf8() {
            self.substitute('-', at + length);
        } else if is_blank(first) {
            self.substitute(' ', at + length);
        } else if in_key(first)
            && after
                .trim_start_matches(is_blank)
                .starts_with(['=', '.', ']'])
        {
            self.substitute('"', at);
            self.strict.push_str(token);
            self.substitute('"', at + length);
        } else {
            self.strict.push_str(token);
        }
        Ok(length)
    }

    /// Appends a character that is not the source's, after which the source goes on at `resume`.
    fn substitute(&mut self, character: char, resume: usize) {
        self.strict.push(character);
        self.offsets.anchor(self.strict.len(), resume);
    }

    /// The root table.
    pub(super) fn parse(&self) -> Result<DeValue<'_>> {
        match DeTable::parse(&self.strict) {
            Ok(table) => Ok(DeValue::Table(table.into_inner())),
            Err(error) => Err(self.explain(&error)),
        }
    }

    /// Where the bytes `range` of the strict text stand in the file.
    pub(super) fn span(&self, range: Range<usize>) -> Span {
        self.offsets.span(range)
    }

    fn explain(&self, error: &toml::de::Error) -> Error {
        let cause = error.message();
        let message = if cause.contains("recurs") {
            "arrays, tables or dotted keys are nested deeper than the limit of 80 levels".to_owned()
        } else {
            format!("invalid TOML: {cause}")
        };
        let Some(range) = error.span() else {
            return Error::unplaced(message);
        };
        let span = self.span(range);
        if cause == "duplicate key" {
            return Error::new(
                span,
                format!("`{}` is defined twice", self.text.quote(span)),
            );
        }
        Error::new(span, message).adding(self.advice(span))
    }

    /// The likely cause of a syntax error, from the text around it.
    fn advice(&self, span: Span) -> &'static str {
        let source = self.text.as_str();
        let at = source.floor_char_boundary(span.start());
        let start = source[..at].rfind('\n').map_or(0, |end| end + 1);
        let line = source[start..].split('\n').next().unwrap_or("");
        let near = Span::new(
            source.floor_char_boundary(at.saturating_sub(NEAR).max(start)),
            source.floor_char_boundary((at + NEAR).min(start + line.len())),
        );
        let around: Vec<char> = self.text.slice(near).chars().collect();
        let grouped = |three: &[char]| {
            three[0].is_ascii_digit() && is_blank(three[1]) && three[2].is_ascii_digit()
        };
        let key = line.split_once('=').map_or("", |(key, _)| key);
        if line.contains(is_curly_quote) {
            "; this line has a curly quote, and TOML needs straight ones (\")"
        } else if key.contains('(') && !key.contains(['"', '\'']) {
            "; a function's name and arguments go in quotes: \"f(x)\" = \"...\""
        } else if around.windows(3).any(grouped) {
            "; write a number with no space between its thousands, and commas between numbers"
        } else {
            self.text.decimal_comma_hint(near)
        }
    }
}

/// The quotes that open the TOML string at the start of `text`: none for a bare key.
fn delimiter(text: &str) -> &'static str {
    let known = ["\"\"\"", "'''", "\"", "'"];
    known
        .into_iter()
        .find(|quotes| text.starts_with(quotes))
        .unwrap_or("")
}

/// The length of the TOML string at the start of `text`, with its quotes. One that is not closed
/// runs to the end of the text, for the parser to report.
fn string_length(text: &str) -> usize {
    let (quotes, bytes) = (delimiter(text).as_bytes(), text.as_bytes());
    let mut at = quotes.len();
    while at < bytes.len() {
        if bytes[at..].starts_with(quotes) {
            // The content of a multi-line string may end in quotes of its own.
            let run = bytes[at..].iter().take_while(|&&byte| byte == quotes[0]);
            return at + run.count();
        }
        at += if bytes[at] == b'\\' && quotes[0] == b'"' {
            2
        } else {
            1
        };
    }
    text.len()
}

/// Maps the bytes of `value` to the file, where it is the string or the key at `span`.
pub(super) fn string_offsets(text: &Text, span: Span, value: &str) -> Offsets {
    let written = text.slice(span);
    let quotes = delimiter(written);
    let mut rest = &written[quotes.len()..];
    if quotes.len() == 3 {
        rest = rest.strip_prefix('\n').unwrap_or(rest);
    }
    let mut offsets = Offsets::default();
    let mut decoded = 0;
    offsets.anchor(decoded, span.end() - rest.len());
    while let Some((plain, escape)) = rest.split_once('\\').filter(|_| quotes.starts_with('"')) {
        decoded += plain.len();
        rest = escape.trim_start_matches([' ', '\t', '\n']);
        // A backslash before blanks joins lines; any other escape stands for one character.
        if rest.len() == escape.len() {
            let length = match escape.chars().next() {
                Some('x') => 3,
                Some('u') => 5,
                Some('U') => 9,
                _ => 1,
            };
            rest = escape.get(length..).unwrap_or("");
            decoded = value.ceil_char_boundary(decoded + 1).max(decoded);
        }
        offsets.anchor(decoded, span.end() - rest.len());
    }
    offsets
}
