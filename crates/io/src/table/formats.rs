//! Tells a table's format from its first bytes, and opens it.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use encoding_rs::{DecoderResult, Encoding, UTF_16BE, UTF_16LE};
use enlsip_data::DataError;
use enlsip_data::table::{Format, Table};
use flate2::read::MultiGzDecoder;

use super::contents::Contents;
use super::parquet::Parquet;
use super::text::Text;
use super::xlsx;

const GZIP: &[u8] = b"\x1f\x8b";
const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";

/// What else people take for a table, by its first bytes.
const OTHER_FORMATS: [(&[u8], &str); 8] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an old or encrypted Excel file: save it as xlsx",
    ),
    (
        b"\x28\xb5\x2f\xfd",
        "compressed with Zstandard: unpack it first",
    ),
    (b"\xfd7zXZ", "compressed with xz: unpack it first"),
    (b"BZh91AY", "compressed with bzip2: unpack it first"),
    (b"ARROW1", "an Arrow file: write it as Parquet"),
    (
        b"SQLite format",
        "an SQLite database: export the table as CSV",
    ),
    (b"\xff\xfe\0\0", "UTF-32 text: save it as UTF-8"),
    (
        HDF5,
        "an HDF5 file, which can be read only unpacked, and with the feature `hdf5`",
    ),
];

/// The bytes that tell text from other data.
const HEAD_BYTES: u64 = 512;

/// Whether the file at `path` is in a format that only a table can be in, or is text.
pub(super) fn is_table(path: &Path) -> bool {
    let head = Contents::open(path, &Arc::default()).and_then(|it| it.part(0, HEAD_BYTES));
    head.is_ok_and(|head| {
        let is_packed = [GZIP, b"PAR1", b"PK\x03\x04"]
            .iter()
            .any(|it| head.starts_with(it));
        let is_text = !head.is_empty() && (!head.contains(&0) || utf16(&head).is_some());
        is_packed || (is_text && !has_hdf5_signature(path))
    })
}

/// HDF5's signature follows a user block of 0 bytes, or of 512 times a power of two.
fn has_hdf5_signature(path: &Path) -> bool {
    Contents::open(path, &Arc::default()).is_ok_and(|contents| {
        let offsets = [0].into_iter().chain((9..63).map(|power| 1 << power));
        let mut offsets = offsets.take_while(|&offset| offset < contents.length);
        offsets.any(|offset| {
            contents
                .part(offset, HDF5.len() as u64)
                .is_ok_and(|it| it == HDF5)
        })
    })
}

/// Opens the file at `path`. Reading it adds to `bytes_read`.
pub(super) fn open_file(
    path: &Path,
    wanted: &[&str],
    format: &Format,
    bytes_read: &Arc<AtomicU64>,
) -> Result<Box<dyn Table>, DataError> {
    #[cfg(feature = "hdf5")]
    if has_hdf5_signature(path) {
        return Ok(Box::new(super::store::Store::open(
            path, format, bytes_read,
        )?));
    }
    open(Contents::open(path, bytes_read)?, wanted, format)
}

pub(super) fn open(
    mut contents: Contents,
    wanted: &[&str],
    format: &Format,
) -> Result<Box<dyn Table>, DataError> {
    if contents.part(0, GZIP.len() as u64)? == GZIP {
        let mut unpacked = MultiGzDecoder::new(contents.at(0)).take(contents.allowance() + 1);
        contents = contents.converted(|to| io::copy(&mut unpacked, to).map(drop))?;
    }
    let head = contents.part(0, HEAD_BYTES)?;
    if head.starts_with(b"PAR1") {
        return Ok(Box::new(Parquet::open(contents, format)?));
    }
    if head.starts_with(b"PK\x03\x04") {
        return xlsx::open(&contents, wanted, format);
    }
    if let Some((_, kind)) = OTHER_FORMATS
        .iter()
        .find(|(start, _)| head.starts_with(start))
    {
        return Err(contents.refuse(format_args!("it is {kind}")));
    }
    if let Some(encoding) = utf16(&head) {
        contents = to_utf8(&contents, encoding)?;
    } else if head.contains(&0) {
        return Err(contents.refuse("it is not text, Parquet, xlsx or a pandas store"));
    }
    Ok(Box::new(Text::open(contents, wanted, format)?))
}

/// The encoding of text that has a byte-order mark of UTF-16, or begins with Latin letters in it.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn to_utf8(contents: &Contents, encoding: &'static Encoding) -> Result<Contents, DataError> {
    let (mut reader, mut decoder) = (BufReader::new(contents.at(0)), encoding.new_decoder());
    let mut text = vec![0; 4 * reader.capacity()];
    contents.converted(|to| {
        loop {
            let bytes = reader.fill_buf()?;
            let is_last = bytes.is_empty();
            let (outcome, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut text, is_last);
            to.write_all(&text[..written])?;
            reader.consume(read);
            match outcome {
                DecoderResult::Malformed(..) => {
                    return Err(io::Error::other("its UTF-16 is damaged"));
                }
                _ if is_last => return Ok(()),
                _ => {}
            }
        }
    })
}
