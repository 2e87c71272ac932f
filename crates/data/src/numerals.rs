//! Numbers as people read them in summaries and reports.

use std::fmt::Display;

/// A real number to so many significant digits, with an exponent only where it is shorter.
pub fn real(value: f64, digits: usize) -> String {
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific;
    };
    match exponent.parse::<isize>() {
        Ok(exponent) if (-4..digits as isize).contains(&exponent) => {
            let decimals = (digits as isize - 1 - exponent) as usize;
            trimmed(&format!("{value:.decimals$}"))
        }
        _ => format!("{}e{exponent}", trimmed(mantissa)),
    }
}

/// A whole number with its thousands set apart.
pub fn whole(count: impl Display) -> String {
    let digits = count.to_string();
    let mut text = String::new();
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A count of a noun whose plural is regular.
pub fn counted(count: usize, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", whole(count)),
        _ if noun.ends_with('s') => format!("{} {noun}es", whole(count)),
        _ => format!("{} {noun}s", whole(count)),
    }
}

/// The lengths of an array's axes.
pub fn shape(shape: &[usize]) -> String {
    let lengths: Vec<_> = shape.iter().map(whole).collect();
    lengths.join(" × ")
}

#[cfg(test)]
mod tests {
    use super::{counted, real};

    #[test]
    fn reals_keep_their_digits() {
        let values = [0.0, 1200.0, 0.953_528_856, -3e-7, 999_999.7, f64::NAN];
        let expected = ["0", "1200", "0.953529", "-3e-7", "1e6", "NaN"];
        assert_eq!(values.map(|value| real(value, 6)), expected);
    }

    #[test]
    fn nouns_agree_with_their_counts() {
        assert_eq!(counted(1, "pass"), "1 pass");
        assert_eq!(counted(0, "pass"), "0 passes");
        assert_eq!(counted(1_234_567, "equality"), "1,234,567 equalities");
    }
}
