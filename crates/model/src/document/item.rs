//! A TOML value with its key and its place, and the types that it can be read as.

use toml::Spanned;
use toml::de::DeValue;

use super::Array;
use super::spelling::{Toml, string_offsets};
use crate::error::{Error, Result, nearest};
use crate::limits::{MAX_AXES, MAX_WHOLE_NUMBER};
use crate::syntax::{Expr, ExprKind, Name, Parser, identifier};
use crate::text::{DECIMAL_COMMA, Span, is_comma_between_digits, shortened};

/// The elements of an array have the array's key.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    toml: &'a Toml<'a>,
    pub(super) key: &'a str,
    pub(super) key_span: Span,
    pub(super) value: &'a DeValue<'a>,
    pub(super) span: Span,
}

impl<'a> Item<'a> {
    pub(super) fn root(toml: &'a Toml<'a>, value: &'a DeValue<'a>) -> Self {
        Self {
            toml,
            key: "",
            key_span: Span::default(),
            value,
            span: Span::default(),
        }
    }

    fn holding(self, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self {
            value: value.get_ref(),
            span: self.toml.span(value.span()),
            ..self
        }
    }

    /// An error at the value that says `` `key` cause``.
    pub(super) fn refuse(self, cause: &str) -> Error {
        Error::new(self.span, format!("`{}` {cause}", shortened(self.key)))
    }

    /// The error for a value of the wrong type.
    pub(super) fn expected(self, wanted: &str) -> Error {
        let found = match self.value {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) | DeValue::Float(_) => "a number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date or a time",
            DeValue::Array(_) => "an array",
            DeValue::Table(_) => "a table",
        };
        self.refuse(&format!("needs {wanted} here, not {found}"))
    }

    /// The entries of a table, in file order.
    pub(super) fn entries(self) -> Result<Vec<Self>> {
        let table = self
            .value
            .as_table()
            .ok_or_else(|| self.expected("a table"))?;
        let mut entries: Vec<_> = table
            .iter()
            .map(|(key, value)| Self {
                key: key.get_ref(),
                key_span: self.toml.span(key.span()),
                ..self.holding(value)
            })
            .collect();
        entries.sort_by_key(|entry| entry.key_span.start());
        Ok(entries)
    }

    /// The values of `keys` in a table that may have no others.
    pub(super) fn fields<const N: usize>(self, keys: [&str; N]) -> Result<[Option<Self>; N]> {
        let mut fields = [None; N];
        for entry in self.entries()? {
            let Some(position) = keys.iter().position(|&key| key == entry.key) else {
                let key = shortened(entry.key);
                let message = format!("unknown key `{key}`{}", choices(&key, &keys));
                return Err(Error::new(entry.key_span, message));
            };
            fields[position] = Some(entry);
        }
        Ok(fields)
    }

    /// The elements of an array. Any other value stands for an array of itself alone.
    pub(super) fn elements(self) -> Vec<Self> {
        match self.value {
            DeValue::Array(array) => array.iter().map(|value| self.holding(value)).collect(),
            _ => vec![self],
        }
    }

    pub(super) fn string(self) -> Result<&'a str> {
        self.value
            .as_str()
            .ok_or_else(|| self.expected("a string in quotes"))
    }

    /// The meaning of a string that must be one of a few words.
    pub(super) fn word<T: Copy>(self, words: &[(&str, T)]) -> Result<T> {
        let word = self.string()?;
        let found = words.iter().find(|known| known.0 == word);
        found.map(|known| known.1).ok_or_else(|| {
            let (word, known) = (shortened(word), Vec::from_iter(words.iter().map(|it| it.0)));
            self.refuse(&format!("cannot be `{word}`{}", choices(&word, &known)))
        })
    }

    pub(super) fn boolean(self) -> Result<bool> {
        self.value
            .as_bool()
            .ok_or_else(|| self.expected("true or false"))
    }

    /// An integer or a float, NaN and the infinities included.
    pub(super) fn number(self) -> Result<f64> {
        let (digits, radix) = match self.value {
            DeValue::Integer(integer) => (integer.as_str(), integer.radix()),
            DeValue::Float(float) => (float.as_str(), 10),
            _ => return Err(self.expected("a number")),
        };
        let value = match radix {
            10 => digits.parse::<f64>().ok(),
            _ => u128::from_str_radix(digits, radix)
                .ok()
                .map(|whole| whole as f64),
        };
        value
            .filter(|value| !value.is_infinite() || digits.ends_with("inf"))
            .ok_or_else(|| self.refuse("has a number that a 64-bit float cannot hold"))
    }

    /// The key as a name for formulas.
    pub(super) fn name(self) -> Result<Name> {
        identifier(self.key, self.key_span)
    }

    /// A parser of the string value.
    pub(super) fn parser(self) -> Result<Parser<'a>> {
        let source = self.string()?;
        Parser::new(source, string_offsets(self.toml.text, self.span, source))
    }

    /// A parser of the key.
    pub(super) fn key_parser(self) -> Result<Parser<'a>> {
        Parser::new(
            self.key,
            string_offsets(self.toml.text, self.key_span, self.key),
        )
    }

    /// A formula in a string, or a number other than NaN.
    pub(super) fn formula(self) -> Result<Expr> {
        match self.value {
            DeValue::String(_) => self.parser()?.formula(),
            DeValue::Integer(_) | DeValue::Float(_) => match self.number()? {
                value if value.is_nan() => Err(self.refuse("cannot be nan")),
                value => Ok(Expr {
                    kind: ExprKind::Number(value),
                    span: self.span,
                }),
            },
            _ => Err(self.expected("a number or a formula in quotes")),
        }
    }

    /// A formula that must be whole if it is a plain number.
    pub(super) fn whole_formula(self) -> Result<Expr> {
        let formula = self.formula()?;
        match formula.kind {
            ExprKind::Number(value) if !is_whole(value) => Err(self.refuse(&format!(
                "needs a whole number within the limit of 2^53, not {value:?}"
            ))),
            _ => Ok(formula),
        }
    }

    /// A rectangular array of numbers, whose first elements give the shape.
    pub(super) fn array(self) -> Result<Array> {
        let mut shape = Vec::new();
        let mut first = Some(self.value);
        while let Some(DeValue::Array(elements)) = first {
            shape.push(elements.len());
            first = elements.first().map(Spanned::get_ref);
        }
        if shape.len() > MAX_AXES {
            return Err(self.refuse(&format!("has more than the limit of {MAX_AXES} axes")));
        }
        let mut values = Vec::new();
        self.flatten(&shape, &mut values)?;
        Ok(Array {
            shape,
            values,
            span: self.span,
        })
    }

    fn flatten(self, shape: &[usize], values: &mut Vec<f64>) -> Result<()> {
        let Some((&length, inner)) = shape.split_first() else {
            values.push(self.number()?);
            return Ok(());
        };
        let elements = self
            .value
            .as_array()
            .ok_or_else(|| self.expected("an array like the first row"))?;
        if elements.len() != length {
            return Err(self.refuse(&format!(
                "is not rectangular: this row has length {}, and the first has {length}",
                elements.len()
            )));
        }
        self.check_commas(elements)?;
        elements
            .iter()
            .try_for_each(|element| self.holding(element).flatten(inner, values))
    }

    /// Refuses `[1,5, 2,25]`. It is valid TOML for four numbers, but its writer almost surely meant
    /// two: some commas have a space after them, and the others join two integers and no third.
    fn check_commas(self, elements: &[Spanned<DeValue<'_>>]) -> Result<()> {
        if !elements
            .iter()
            .all(|element| element.get_ref().is_integer())
        {
            return Ok(());
        }
        let source = self.toml.text.as_str();
        let (mut tight, mut spaced, mut joined) = (None, false, false);
        for pair in elements.windows(2) {
            let gap = self.toml.span(pair[0].span().end..pair[1].span().start);
            let follows_pair = joined;
            joined = is_comma_between_digits(source, gap.start());
            if joined && follows_pair {
                return Ok(());
            }
            tight = tight.or(joined.then_some(gap));
            spaced |= !joined && self.toml.text.slice(gap).ends_with(", ");
        }
        match tight.filter(|_| spaced) {
            Some(comma) => {
                let message = "this comma is ambiguous: between elements, put a space after it";
                Err(Error::new(comma, message).adding(DECIMAL_COMMA))
            }
            None => Ok(()),
        }
    }
}

pub(super) fn is_whole(value: f64) -> bool {
    value.fract() == 0.0 && value.abs() <= MAX_WHOLE_NUMBER
}

/// The end of a message about `word`, which is none of the few `known`: the nearest, or else all.
pub(super) fn choices(word: &str, known: &[&str]) -> String {
    match nearest(word, known.iter().copied()) {
        Some(near) => format!("; did you mean `{near}`?"),
        None => format!("; the known ones are `{}`", known.join("`, `")),
    }
}
