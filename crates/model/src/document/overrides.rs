//! `--set NAME=VALUE`.

use super::item::is_whole;
use super::{DataValue, Document};
use crate::error::{Error, Result, did_you_mean};
use crate::syntax::{ExprKind, composed};
use crate::text::{DECIMAL_COMMA, Span, is_blank, is_minus, shortened};

impl Document {
    /// Applies `NAME=VALUE`, as given to `--set`.
    pub fn assign(&mut self, assignment: &str) -> Result<()> {
        let refuse =
            |cause: &str| Error::unplaced(format!("--set {}: {cause}", shortened(assignment)));
        let (name, written) = assignment
            .split_once('=')
            .ok_or_else(|| refuse("expected NAME=VALUE"))?;
        let plain = written
            .trim_matches(is_blank)
            .replace(is_minus, "-")
            .replace('_', "");
        let value = plain.parse().map_err(|_| {
            let hint = if written.contains(',') {
                DECIMAL_COMMA
            } else {
                ""
            };
            refuse("the value is not a number").adding(hint)
        })?;
        self.set(name.trim_matches(is_blank), value)
            .map_err(|error| refuse(error.message()))
    }

    /// Gives a new value to the size, or the constant of `[data]`, called `name`.
    pub fn set(&mut self, name: &str, value: f64) -> Result<()> {
        let name = composed(name, Span::default())?.text;
        let refuse = |cause: &str| Err(Error::unplaced(format!("`{name}` {cause}")));
        if value.is_nan() {
            return refuse("cannot be set to nan");
        }
        if let Some(size) = self.sizes.iter_mut().find(|size| size.name.text == name) {
            if !is_whole(value) {
                return refuse("is a size, and needs a whole number within the limit of 2^53");
            }
            size.value.kind = ExprKind::Number(value);
            return Ok(());
        }
        let entry = self.data.iter_mut().find(|entry| entry.name.text == name);
        if let Some(DataValue::Constant(constant)) = entry.map(|entry| &mut entry.value) {
            *constant = value;
            return Ok(());
        }
        let constants = (self.data.iter())
            .filter(|entry| matches!(entry.value, DataValue::Constant(_)))
            .map(|entry| &entry.name);
        let settable = self.sizes.iter().map(|size| &size.name).chain(constants);
        let hint = did_you_mean(&name, settable.map(|name| name.text.as_str()));
        refuse(&format!(
            "is neither a size nor a constant under `[data]` in {}{hint}",
            self.text.name()
        ))
    }
}
