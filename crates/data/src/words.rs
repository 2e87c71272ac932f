//! Pieces of messages.

/// The most characters of a user's text that a message quotes.
const MOST_QUOTED: usize = 60;

/// The most items that a message lists.
const MOST_LISTED: usize = 10;

/// A user's text in backticks, shortened, and without control codes.
pub fn quoted(text: &str) -> String {
    let printable = |it: char| if it.is_control() { '\u{fffd}' } else { it };
    let shown: String = text.chars().take(MOST_QUOTED).map(printable).collect();
    let rest = text.chars().nth(MOST_QUOTED).map_or("", |_| "…");
    format!("`{shown}{rest}`")
}

/// The first few of `items`, and how many more there are.
pub fn some_of(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = items.len().saturating_sub(MOST_LISTED);
    let listed = Vec::from_iter(items.take(MOST_LISTED)).join(", ");
    match more {
        0 => listed,
        _ => format!("{listed} and {more} more"),
    }
}

/// A count with its noun, which takes an `s`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The known name that `name` is most likely a misspelling of, if any is near.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wanted = name.to_lowercase();
    let length = wanted.chars().count();
    // One slip for every three letters, as compilers allow.
    let allowed = (length / 3).max(1);
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let other = candidate.chars().count();
        let slips = (length.abs_diff(other) <= allowed)
            .then(|| strsim::osa_distance(&wanted, &candidate))
            .filter(|&slips| slips <= allowed && slips < length.max(other));
        let abbreviates = length.min(other) >= 3
            && (candidate.starts_with(&wanted) || wanted.starts_with(&candidate));
        slips.or(abbreviates.then_some(allowed + 1))
    };
    known
        .into_iter()
        .filter_map(|candidate| Some((distance(candidate)?, candidate)))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// The end of a message about an unknown name: ``; did you mean `x`?``, or nothing.
pub fn did_you_mean<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(name, known).map_or_else(String::new, |near| {
        format!("; did you mean {}?", quoted(near))
    })
}

/// A size in memory, such as `27.4 MB`. It is rounded up, so that a limit of that size suffices.
pub fn bytes(count: u64) -> String {
    let (unit, name) = if count < 1_000_000_000 {
        (1e6, "MB")
    } else {
        (1e9, "GB")
    };
    format!("{:.1} {name}", (count as f64 * 10.0 / unit).ceil() / 10.0)
}

#[cfg(test)]
mod tests {
    use super::{did_you_mean, nearest};

    #[test]
    fn slips_and_abbreviations_find_their_name() {
        let known = ["x", "T", "temperature", "lower", "upper", "observed"];
        for (typed, meant) in [
            ("t", Some("T")),
            ("y", None),
            ("lwoer", Some("lower")),
            ("temp", Some("temperature")),
            ("upper_bound", Some("upper")),
            ("Observed", Some("observed")),
            ("capacity", None),
        ] {
            assert_eq!(nearest(typed, known), meant, "{typed}");
        }
        assert_eq!(did_you_mean("uper", known), "; did you mean `upper`?");
    }
}
