//! A sheet of an xlsx workbook as a table.

use std::cmp::Reverse;
use std::io::{self, BufReader, Read};

use calamine::{CellErrorType, DataRef, Reader, Xlsx};
use enlsip_data::DataError;
use enlsip_data::table::{
    Cell, Format, Key, MOST_COLUMNS, MOST_TITLE_ROWS, Sheet, Table, count_found, find_column,
};
use enlsip_data::time::{HOUR, MINUTE, SECOND, local_time};
use enlsip_data::words::{quoted, some_of};
use zip::ZipArchive;

use super::contents::Contents;
use super::guard::guarded;

/// A row that has something: its number from 1, and its cells with their columns.
type Row = (u32, Vec<(usize, Cell)>);

type Workbook = Xlsx<BufReader<Contents>>;

pub(super) fn open(
    contents: &Contents,
    wanted: &[&str],
    format: &Format,
) -> Result<Box<dyn Table>, DataError> {
    let (mut rows, counts_from_1900) = guarded(&contents.name, || {
        check_growth(contents)?;
        let workbook = Xlsx::new(BufReader::new(contents.at(0)));
        let mut workbook = workbook.map_err(|cause| unreadable(contents, cause))?;
        let rows = chosen_rows(contents, &mut workbook, wanted, format.sheet.as_deref())?;
        Ok((rows, !workbook.has_1904_epoch()))
    })?;
    let header = header(&rows, wanted).map(|(position, _)| position);
    let header = header.ok_or_else(|| contents.refuse("the sheet is empty: it has no rows"))?;
    let mut body = rows.split_off(header + 1);
    body.retain(|row| row.1 != rows[header].1);

    let names = names(&rows[header]);
    let find = |name: &&str| find_column(&contents.name, &names, name).ok();
    let used: Vec<usize> = wanted.iter().filter_map(find).collect();
    // If a name is absent or doubled, the sheet needs all names to say so.
    let is_kept =
        |at: &usize| used.contains(at) || (used.len() < wanted.len() && !names[*at].is_empty());
    let mut sheet = Sheet::new(&contents.name).lines(body.iter().map(|row| row.0).collect());
    let kept: Vec<usize> = (0..names.len()).filter(is_kept).collect();
    contents.check_growth((kept.len() * body.len()) as u64)?;
    for column in kept {
        let cell = |(_, cells): &Row| {
            let found = cells.iter().find(|(at, _)| *at == column);
            found.map_or(Cell::Key(Key::Empty), |(_, cell)| cell.clone())
        };
        sheet = sheet.column(&names[column], body.iter().map(cell));
    }
    sheet.serial_dates(counts_from_1900).into_table(format)
}

/// Unpacks the archive once to measure it, since the sizes that it declares may be false.
fn check_growth(contents: &Contents) -> Result<(), DataError> {
    let measure = || -> io::Result<u64> {
        let (mut archive, mut total) = (ZipArchive::new(BufReader::new(contents.at(0)))?, 0);
        for number in 0..archive.len() {
            let room = (contents.allowance() + 1).saturating_sub(total);
            total += io::copy(&mut archive.by_index(number)?.take(room), &mut io::sink())?;
        }
        Ok(total)
    };
    contents.check_growth(measure().map_err(|cause| unreadable(contents, cause))?)
}

fn unreadable(contents: &Contents, cause: impl std::fmt::Display) -> DataError {
    contents.refuse(format_args!(
        "it is a zip archive, but cannot be read as an xlsx workbook ({cause})"
    ))
}

/// The position of the row that has the most `wanted` names, and how many it has.
fn header(rows: &[Row], wanted: &[&str]) -> Option<(usize, usize)> {
    let merit = |(position, row)| {
        let names = names(row);
        let named = names.iter().filter(|it| !it.is_empty()).count();
        (count_found(&names, wanted), named, Reverse(position))
    };
    let (found, _, Reverse(position)) = rows
        .iter()
        .take(MOST_TITLE_ROWS + 1)
        .enumerate()
        .map(merit)
        .max()?;
    Some((position, found))
}

/// The rows of `sheet`, or else of the first. A cover sheet, which has none of the `wanted` names,
/// gives way to the only other sheet that has them all.
fn chosen_rows(
    contents: &Contents,
    workbook: &mut Workbook,
    wanted: &[&str],
    sheet: Option<&str>,
) -> Result<Vec<Row>, DataError> {
    let sheets = workbook.sheet_names();
    let is_wanted =
        |name: &&String| sheet.is_none_or(|it| it.to_lowercase() == name.to_lowercase());
    let known = || some_of(sheets.iter().map(|it| quoted(it)));
    let name = sheets.iter().find(is_wanted).ok_or_else(|| {
        let sheet = quoted(sheet.unwrap_or_default());
        contents.refuse(format_args!("it has no `sheet` {sheet}, only {}", known()))
    })?;
    let found = |rows: &[Row]| header(rows, wanted).map_or(0, |(_, found)| found);
    let first = rows(contents, workbook, name)?;
    if sheet.is_some() || sheets.len() == 1 || found(&first) > 0 {
        return Ok(first);
    }
    let others = sheets[1..]
        .iter()
        .filter_map(|name| rows(contents, workbook, name).ok());
    let mut fitting = others.filter(|rows| found(rows) == wanted.len());
    match (fitting.next(), fitting.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(contents.refuse(format_args!(
            "its first sheet has none of the columns; set the table's `sheet` to one of {}",
            known()
        ))),
    }
}

fn rows(contents: &Contents, workbook: &mut Workbook, name: &str) -> Result<Vec<Row>, DataError> {
    let failed = |cause| unreadable(contents, cause);
    let (mut reader, mut rows) = (
        workbook.worksheet_cells_reader(name).map_err(failed)?,
        Vec::<Row>::new(),
    );
    let mut text_bytes = 0;
    while let Some(stored) = reader.next_cell().map_err(failed)? {
        let ((row, column), cell) = (stored.get_position(), cell(stored.get_value()));
        if column as usize >= MOST_COLUMNS {
            return Err(contents.refuse(format_args!(
                "it passes the limit of {MOST_COLUMNS} columns"
            )));
        }
        // Many cells may share one long string.
        if let Cell::Key(Key::Text(text)) = &cell {
            text_bytes += text.len() as u64;
            contents.check_growth(text_bytes)?;
        }
        match rows.last_mut() {
            _ if cell == Cell::Key(Key::Empty) => {}
            Some((last, cells)) if *last == row.saturating_add(1) => {
                cells.push((column as usize, cell))
            }
            _ => rows.push((row.saturating_add(1), vec![(column as usize, cell)])),
        }
    }
    Ok(rows)
}

fn cell(stored: &DataRef<'_>) -> Cell {
    match stored {
        DataRef::Int(integer) => integer.to_string().as_str().into(),
        DataRef::Float(number) => Cell::Number(*number),
        DataRef::Bool(truth) => Cell::Number((*truth).into()),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.as_str().into()
        }
        DataRef::DateTime(time) if time.is_datetime() => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            // A time is a fraction of a day, and sums of such drift by milliseconds.
            let seconds = i64::from(second) + i64::from(milli >= 500);
            let time_of_day =
                i64::from(hour) * HOUR + i64::from(minute) * MINUTE + seconds * SECOND;
            let local = local_time([year.into(), month.into(), day.into()], time_of_day);
            local.map_or_else(|| "#VALUE!".into(), |local| Cell::Key(Key::Local(local)))
        }
        DataRef::DateTime(duration) => Cell::Number(duration.as_f64()),
        DataRef::Error(CellErrorType::NA) | DataRef::Empty => Cell::Key(Key::Empty),
        DataRef::Error(error) => error.to_string().as_str().into(),
    }
}

/// The cells of a row as the names of columns.
fn names((_, cells): &Row) -> Vec<String> {
    let mut names = vec![String::new(); cells.iter().map(|(at, _)| at + 1).max().unwrap_or(0)];
    for (column, cell) in cells {
        match cell {
            Cell::Number(number) => names[*column] = number.to_string(),
            Cell::Key(Key::Text(text)) => names[*column].clone_from(text),
            Cell::Key(_) => {}
        }
    }
    names
}
