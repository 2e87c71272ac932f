//! What may be a name.

use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;

use super::Name;
use crate::error::{Error, Result};
use crate::limits::MAX_NAME_LENGTH;
use crate::text::{Span, shortened};

const KEYWORDS: [&str; 6] = ["for", "in", "if", "and", "or", "not"];

pub(super) fn starts_name(character: char) -> bool {
    character == '_' || unicode_ident::is_xid_start(character)
}

/// Unicode lets the middle dot continue a name, but in a formula it multiplies.
pub(crate) fn continues_name(character: char) -> bool {
    character != '·' && unicode_ident::is_xid_continue(character)
}

/// `text` as a name in composed form, so that `é` is one name however a keyboard encodes it.
pub(crate) fn composed(text: &str, span: Span) -> Result<Name> {
    if text.chars().nth(MAX_NAME_LENGTH).is_some() {
        let message = format!("this name is longer than the limit of {MAX_NAME_LENGTH} characters");
        return Err(Error::new(span, message));
    }
    let text = if text.is_ascii() {
        text.to_owned()
    } else {
        text.nfc().collect()
    };
    Ok(Name { text, span })
}

/// `text` as a name that a formula can use.
pub(crate) fn identifier(text: &str, span: Span) -> Result<Name> {
    let cause = if KEYWORDS.contains(&text) {
        "it is a word of the formula language"
    } else if !text.starts_with(starts_name) || !text.chars().all(continues_name) {
        "a name is made of letters, digits and `_`, and does not start with a digit"
    } else {
        return composed(text, span);
    };
    let message = format!("`{}` cannot be a name: {cause}", shortened(text));
    Err(Error::new(span, message))
}

/// Refuses the first of `names` that repeats an earlier one. `what` says what they name.
pub(crate) fn all_different<'a>(
    names: impl IntoIterator<Item = &'a Name>,
    what: &str,
) -> Result<()> {
    let mut seen = HashSet::new();
    match names.into_iter().find(|name| !seen.insert(&name.text)) {
        Some(name) => {
            let message = format!("two {what} have the name `{}`", name.text);
            Err(Error::new(name.span, message))
        }
        None => Ok(()),
    }
}
