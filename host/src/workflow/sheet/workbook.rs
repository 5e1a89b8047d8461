//! The worksheets of an `.xlsx` file, with each cell as the text that it stands for.

use super::sections::Row;
use crate::error::{Error, Result};
use crate::limits;
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use std::io::{Cursor, Read};

/// Whether the bytes are those of a workbook, old or new.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("this is no workbook that `ox` can read: {cause}"))
        .hint("save it as `.xlsx` without a password, or as CSV")
}

/// An archive may understate its sizes, so its members are unpacked to be counted.
fn check_size(bytes: &[u8]) -> Result<()> {
    let (mut archive, mut size) = (zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?, 0);
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(unreadable)?.take(limits::TABLE.most as u64 + 1);
        size += std::io::copy(&mut member, &mut std::io::sink()).map_err(unreadable)? as usize;
        limits::TABLE.check(size).map_err(|error| error.note("a workbook counts as it is unpacked"))?;
    }
    Ok(())
}

/// Each worksheet's name and rows. A hidden one is left out, unless it is `wanted`.
pub fn read(bytes: &[u8], wanted: Option<&str>) -> Result<Vec<(String, Vec<Row>)>> {
    check_size(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| {
        let is_wanted = wanted.is_some_and(|name| name.eq_ignore_ascii_case(&sheet.name));
        sheet.typ == SheetType::WorkSheet && (sheet.visible == SheetVisible::Visible || is_wanted)
    });
    let names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
    let mut size = Size::default();
    names.into_iter().map(|name| rows(&mut workbook, &name, &mut size).map(|rows| (name, rows))).collect()
}

#[derive(Default)]
struct Size {
    cells: usize,
    bytes: usize,
}

/// Stands in a cell whose formula has no stored value. It reads like the errors that a spreadsheet shows.
pub const UNCOMPUTED: &str = "#UNCOMPUTED!";

fn rows(workbook: &mut Xlsx<Cursor<&[u8]>>, name: &str, size: &mut Size) -> Result<Vec<Row>> {
    let mut formulas = foldhash::HashSet::default();
    let mut reader = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    while let Some(cell) = reader.next_formula().map_err(unreadable)? {
        formulas.extend((!cell.get_value().is_empty()).then(|| cell.get_position()));
    }
    drop(reader);
    let (mut reader, mut rows) = (workbook.worksheet_cells_reader(name).map_err(unreadable)?, Vec::<Row>::new());
    while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(unreadable)? {
        let format = reader.styles().get(style).and_then(|style| style.number_format.as_ref());
        let text = match cell.get_value() {
            DataRef::Empty if formulas.contains(&cell.get_position()) => UNCOMPUTED.into(),
            value => text(value, format.map_or("", |format| &format.format_code)),
        };
        let (line, column) = (cell.get_position().0 as usize + 1, cell.get_position().1 as usize);
        if text.trim().is_empty() {
            continue;
        }
        let last_line = rows.last().map_or(0, |row| row.line);
        if line != last_line {
            rows.push(Row { line, follows_gap: line != last_line + 1, ..Row::default() });
        }
        let Some(Row { cells, .. }) = rows.last_mut().filter(|row| row.cells.len() <= column) else {
            return Err(unreadable(format!("the cells of row {line} are out of order")));
        };
        (size.cells, size.bytes) = (size.cells + column + 1 - cells.len(), size.bytes + text.len());
        limits::CELLS.check(size.cells).and(limits::TABLE.check(size.bytes))?;
        (cells.len()..column).for_each(|_| cells.push_field(""));
        cells.push_field(&text);
    }
    Ok(rows)
}

fn text(value: &DataRef, format: &str) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(whole) => number(*whole as f64, format),
        DataRef::Float(float) => number(*float, format),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.replace('\0', ""),
        DataRef::SharedString(text) => text.replace('\0', ""),
        DataRef::Bool(flag) => if *flag { "TRUE" } else { "FALSE" }.into(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let seconds = (time.as_f64() * 86400.0).round() as i64;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, h, m, s, _) => format!("{year:04}-{month:02}-{day:02} {h:02}:{m:02}:{s:02}"),
        },
    }
}

/// A spreadsheet keeps 15 digits. A format such as `000` or `0.00` adds zeros, as in the id `007`, but never rounds.
fn number(value: f64, format: &str) -> String {
    let plain = format!("{:.14e}", value.abs()).parse().unwrap_or(value.abs()).to_string();
    let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
    let zeros = Some(format).filter(|format| format.len() < 64 && format.chars().all(|c| matches!(c, '0' | '.')));
    let (before, after) = zeros.map_or(("", ""), |zeros| zeros.split_once('.').unwrap_or((zeros, "")));
    let (sign, point) = (if value < 0.0 { "-" } else { "" }, if fraction.len() + after.len() > 0 { "." } else { "" });
    format!("{sign}{whole:0>0$}{point}{fraction:0<1$}", before.len(), after.len())
}

#[cfg(test)]
mod tests {
    use super::number;

    #[test]
    fn a_number_is_padded_as_it_is_shown_and_never_rounded() {
        let cases =
            [(7.0, "000", "007"), (1.1, "0.00", "1.10"), (1.125, "0.0", "1.125"), (0.1 + 0.2, "General", "0.3")];
        for (value, format, text) in cases.into_iter().chain([(-3.0, "", "-3"), (0.25, "0%", "0.25")]) {
            assert_eq!(number(value, format), text);
        }
    }
}
