//! Cuts a formula into tokens.

use std::ops::Range;

use super::names::{continues_name, starts_name};
use super::{Comparison, Factor, Sign};
use crate::error::{Error, Result};
use crate::text::{Offsets, is_blank, is_curly_quote, is_minus};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token {
    Number(f64),
    Name,
    Sign(Sign),
    Factor(Factor),
    Comparison(Comparison),
    Power,
    Open,
    Close,
    OpenBracket,
    CloseBracket,
    Comma,
    Range,
    For,
    In,
    If,
    And,
    Or,
    Not,
    End,
}

/// Each spelling comes before any that is a prefix of it.
const SYMBOLS: [(&str, Token); 26] = [
    ("+", Token::Sign(Sign::Plus)),
    ("(", Token::Open),
    (")", Token::Close),
    ("[", Token::OpenBracket),
    ("]", Token::CloseBracket),
    (",", Token::Comma),
    ("..", Token::Range),
    ("^", Token::Power),
    ("**", Token::Power),
    ("*", Token::Factor(Factor::Times)),
    ("//", Token::Factor(Factor::FloorDivide)),
    ("/", Token::Factor(Factor::Divide)),
    ("%", Token::Factor(Factor::Remainder)),
    ("==", Token::Comparison(Comparison::Equal)),
    ("!=", Token::Comparison(Comparison::NotEqual)),
    ("<=", Token::Comparison(Comparison::LessOrEqual)),
    (">=", Token::Comparison(Comparison::GreaterOrEqual)),
    ("<", Token::Comparison(Comparison::Less)),
    (">", Token::Comparison(Comparison::Greater)),
    ("×", Token::Factor(Factor::Times)),
    ("·", Token::Factor(Factor::Times)),
    ("⋅", Token::Factor(Factor::Times)),
    ("÷", Token::Factor(Factor::Divide)),
    ("≠", Token::Comparison(Comparison::NotEqual)),
    ("≤", Token::Comparison(Comparison::LessOrEqual)),
    ("≥", Token::Comparison(Comparison::GreaterOrEqual)),
];

/// The first token of `source` at or after the byte `from`, and its bytes.
pub(super) fn next(source: &str, from: usize, offsets: &Offsets) -> Result<(Token, Range<usize>)> {
    let rest = source[from..].trim_start_matches(is_blank);
    let start = source.len() - rest.len();
    let Some(first) = rest.chars().next() else {
        return Ok((Token::End, from..from));
    };
    let refuse =
        |length: usize, cause: String| Error::new(offsets.span(start..start + length), cause);
    let (token, length) = if rest.strip_prefix('.').unwrap_or(rest).starts_with(is_digit) {
        let length = number_length(rest);
        let value = number(&rest[..length])
            .ok_or_else(|| refuse(length, "this number is too large for a 64-bit float".into()))?;
        (Token::Number(value), length)
    } else if starts_name(first) {
        let length = rest.find(|c| !continues_name(c)).unwrap_or(rest.len());
        (word(&rest[..length]), length)
    } else if is_minus(first) {
        (Token::Sign(Sign::Minus), first.len_utf8())
    } else {
        let known = SYMBOLS.iter().find(|symbol| rest.starts_with(symbol.0));
        let (spelling, token) = known.ok_or_else(|| {
            let advice = advice(first, source[..start].ends_with(".."));
            let shown = first.escape_debug();
            refuse(
                first.len_utf8(),
                format!("`{shown}` has no meaning in a formula{advice}"),
            )
        })?;
        (*token, spelling.len())
    };
    Ok((token, start..start + length))
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

fn word(text: &str) -> Token {
    match text {
        "for" => Token::For,
        "in" => Token::In,
        "if" => Token::If,
        "and" => Token::And,
        "or" => Token::Or,
        "not" => Token::Not,
        _ => Token::Name,
    }
}

/// `text` after its leading digits, which single underscores may group.
fn after_digits(mut text: &str) -> &str {
    while text.starts_with(is_digit) {
        text = text.trim_start_matches(is_digit);
        let grouped = text
            .strip_prefix('_')
            .filter(|rest| rest.starts_with(is_digit));
        text = grouped.unwrap_or(text);
    }
    text
}

fn number_length(text: &str) -> usize {
    let mut rest = after_digits(text);
    // In `0..5` the point belongs to the range.
    if !rest.starts_with("..") {
        rest = rest.strip_prefix('.').map_or(rest, after_digits);
    }
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(|c| c == '+' || is_minus(c));
        let digits = unsigned.unwrap_or(exponent);
        if digits.starts_with(is_digit) {
            rest = after_digits(digits);
        }
    }
    text.len() - rest.len()
}

fn number(text: &str) -> Option<f64> {
    let value = text
        .parse::<f64>()
        .or_else(|_| text.replace('_', "").replace(is_minus, "-").parse());
    value.ok().filter(|value| value.is_finite())
}

/// What somebody who typed `character` probably wanted.
fn advice(character: char, after_range: bool) -> &'static str {
    match character {
        '=' | '.' if after_range => "; a range is `A..B` and leaves out B",
        '=' => "; compare with `==`, `<=` or `>=`",
        '&' => "; write `and`",
        '|' => "; write `or`, or `abs(...)`",
        '!' | '~' => "; write `not`, or `!=`",
        ':' => "; a range is `A..B`",
        ';' => "; separate arguments with commas, and write decimals with a point",
        '{' | '}' => "; group with `(` and `)`",
        '#' => "; a comment goes outside the quotes",
        '²' | '³' => "; write a power with `^`",
        _ if is_curly_quote(character) => "; it is a curly quote, and formulas hold no quotes",
        _ => "",
    }
}
