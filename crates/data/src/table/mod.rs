//! Tables: rows of labels, times and numbers, read in chunks that threads and ranks share out.
//!
//! A new kind of table implements [`TableSource`] and [`Table`]. It only cuts its rows into cells:
//! [`join`](crate::join) gives them their meaning.

mod batch;
mod dictionary;
mod format;
mod header;
mod key;
mod numeral;
mod reading;
mod sheet;
mod sink;

pub(crate) use batch::Batch;
pub use dictionary::Coder;
pub(crate) use dictionary::Dictionary;
pub use format::{Format, Mark};
pub use header::{MOST_COLUMNS, MOST_TITLE_ROWS, count_found, find_column};
pub use key::Key;
pub use numeral::{decisive_mark, read_number};
pub use reading::{Ending, Table, TableSource};
pub use sheet::{Cell, Sheet};
pub use sink::{Sink, Values, Wanted};
