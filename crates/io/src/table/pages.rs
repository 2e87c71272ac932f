//! Reads a Parquet column of strings as positions in its dictionary, which spares a hash for each row.
//!
//! The data pages of such a column hold only those positions. So the library gets them with a
//! dictionary of the integers 0, 1, 2 and so on, and reads them as a column of integers.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, Type};

/// A reader of the `pages` of a column of strings and, if that reads positions, the strings.
pub(super) fn positions(
    column: ColumnDescPtr,
    pages: Box<dyn PageReader>,
) -> Result<(ColumnReader, Option<Vec<Bytes>>)> {
    let mut pages = pages.collect::<Result<Vec<Page>>>()?;
    let Some(strings) = dictionary(&pages) else {
        return Ok((
            get_column_reader(column, Box::new(Pages(pages.into_iter()))),
            None,
        ));
    };
    pages[0] = Page::DictionaryPage {
        buf: (0..strings.len() as i32)
            .flat_map(i32::to_le_bytes)
            .collect(),
        num_values: strings.len() as u32,
        encoding: Encoding::PLAIN,
        is_sorted: false,
    };
    let integers = Type::primitive_type_builder(column.name(), Physical::INT32).build()?;
    let integers = ColumnDescriptor::new(
        Arc::new(integers),
        column.max_def_level(),
        0,
        column.path().clone(),
    );
    Ok((
        get_column_reader(Arc::new(integers), Box::new(Pages(pages.into_iter()))),
        Some(strings),
    ))
}

/// The strings of the first page, if it is a dictionary that all others use. A writer gives up its
/// dictionary when that grows too large.
fn dictionary(pages: &[Page]) -> Option<Vec<Bytes>> {
    let (
        Page::DictionaryPage {
            buf, num_values, ..
        },
        others,
    ) = pages.split_first()?
    else {
        return None;
    };
    let uses_it = |page: &Page| {
        page.is_data_page()
            && matches!(
                page.encoding(),
                Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY
            )
    };
    // Each string follows its length.
    let mut rest = &buf[..];
    let mut next = || {
        let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
        Some(buf.slice_ref(rest.split_off(..length as usize)?))
    };
    others
        .iter()
        .all(uses_it)
        .then(|| (0..*num_values).map(|_| next()).collect())?
}

/// Pages in memory, which are only ever read in turn.
struct Pages(std::vec::IntoIter<Page>);

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ok)
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        Ok(self.0.next())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Err(ParquetError::NYI("looking ahead".to_owned()))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        // Only the rows of a column of lists span pages.
        Ok(true)
    }
}
