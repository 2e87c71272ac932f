//! Finds the delimiter and the header of a text table.

use std::cmp::Reverse;

use enlsip_data::DataError;
use enlsip_data::table::{MOST_TITLE_ROWS, count_found};

use super::collect::decode;
use super::contents::Contents;
use super::records::{Fault, MOST_ROW_BYTES, Records};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The delimiter of a table with one column, in which a comma can only be part of a number.
pub(super) const NO_DELIMITER: u8 = 0;

/// The header nearly always lies within this many bytes.
const FIRST_LOOK: usize = 1 << 14;

/// How a text is a table.
#[derive(Debug)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub header: Vec<String>,
    /// The byte after the header.
    pub body: u64,
    /// How many of the wanted names the header has.
    found: usize,
}

impl Dialect {
    /// The header is the row that has the most of the `wanted` names, under any usual delimiter.
    pub fn of(contents: &Contents, wanted: &[&str], given: Option<u8>) -> Result<Self, DataError> {
        let delimiters = given.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let mut best = Err(None);
        for length in [FIRST_LOOK, 2 * MOST_ROW_BYTES] {
            let mut head = contents.part(0, length as u64)?;
            head.extend((head.len() < length).then_some(b'\n'));
            best = Self::best(&head, wanted, delimiters);
            let is_whole =
                |it: &Result<Self, _>| it.as_ref().is_ok_and(|it| it.found == wanted.len());
            if !is_whole(&best) && given.is_none() {
                let by_blanks = Self::best(&head, wanted, b" ");
                best = if is_whole(&by_blanks) {
                    by_blanks
                } else {
                    best
                };
            }
            if is_whole(&best) {
                break;
            }
        }
        let mut dialect = best.map_err(|fault| match fault {
            Some(fault) => contents.refuse(format_args!("cannot read its header: {fault}")),
            None => contents.refuse("the file is empty: it has no header and no rows"),
        })?;
        if dialect.header.len() == 1 && given.is_none() {
            dialect.delimiter = NO_DELIMITER;
        }
        Ok(dialect)
    }

    /// Among rows with as many wanted names, the one with the most names, and then the first.
    fn best(head: &[u8], wanted: &[&str], delimiters: &[u8]) -> Result<Self, Option<Fault>> {
        let (mut best, mut fault) = (None::<(_, Self)>, None);
        for &delimiter in delimiters {
            let mut records = Records::new(head, delimiter);
            for row in 0..=MOST_TITLE_ROWS {
                match records.advance() {
                    Ok(true) => {}
                    Err(Fault::ManyCells) if row == 0 => return Err(Some(Fault::ManyCells)),
                    outcome => {
                        fault = fault.or(outcome.err());
                        break;
                    }
                }
                let header: Vec<String> = records.cells().map(|it| decode(it).into()).collect();
                let is_name = |cell: &&String| cell.starts_with(char::is_alphabetic);
                let found = count_found(&header, wanted);
                let merit = (found, header.iter().filter(is_name).count(), Reverse(row));
                if best.as_ref().is_none_or(|best| merit > best.0) {
                    let body = records.end as u64;
                    best = Some((
                        merit,
                        Self {
                            delimiter,
                            header,
                            body,
                            found,
                        },
                    ));
                }
            }
        }
        best.map(|(_, dialect)| dialect).ok_or(fault)
    }
}
