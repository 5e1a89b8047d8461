//! Columns of a table, as spreadsheets and people save it.

use crate::error::{Context, Error, Result};
use crate::limits;
use crate::workspace::Workspace;
use crate::workspace::decode;
use bstr::ByteSlice;
use csv::StringRecord;

const SEPARATORS: [u8; 4] = *b"\t,;|";

/// The header is looked for among this many rows that are not empty.
const TITLE_ROWS: usize = 30;

pub struct Columns {
    /// For each wanted column, one cell per row.
    pub cells: Vec<Vec<String>>,
    /// Where the file could mean something else.
    pub doubts: Vec<Error>,
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().filter(|row| !row.as_ref().is_ok_and(|row| width(row) == 0))
}

/// How many of a row's cells hold something.
fn width(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !clean(cell).is_empty()).count()
}

/// Quotes that follow a space are not the parser's.
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| cell.starts_with(' ')).unwrap_or(trimmed)
}

/// An exact name wins over one in another case, or with other marks between its words.
fn column(header: &StringRecord, name: &str) -> Option<usize> {
    let loose = |name: &str| name.trim_start_matches('#').trim().to_lowercase().replace([' ', '-'], "_");
    let exact = header.iter().position(|cell| clean(cell) == name);
    exact.or_else(|| header.iter().position(|cell| loose(clean(cell)) == loose(name)))
}

pub fn read(
    workspace: &Workspace,
    file: &[u8],
    wanted: &[String],
    encoding: Option<&'static encoding_rs::Encoding>,
) -> Result<Columns> {
    let (name, decoded) = (file.as_bstr(), decode::read(workspace, file, encoding, limits::TABLE)?);
    let text = &decoded.text;
    // The header is the row that names most of the columns; then the widest; then the first.
    let candidates = SEPARATORS.into_iter().flat_map(|separator| {
        rows(text, separator).take(TITLE_ROWS).flatten().enumerate().map(move |(index, row)| (separator, index, row))
    });
    let found = |row: &StringRecord| wanted.iter().filter(|name| column(row, name).is_some()).count();
    let Some((separator, index, header)) =
        candidates.min_by_key(|(_, index, row)| (std::cmp::Reverse((found(row), width(row))), *index))
    else {
        return Err(Error::new(format!("`{name}` is empty")).hint("its first line should name the columns"));
    };
    let locate = |wanted: &String| {
        let unknown = || Error::unknown("column", wanted, header.iter().map(clean)).within(format!("`{name}`"));
        column(&header, wanted).ok_or_else(unknown)
    };
    let columns = wanted.iter().map(locate).collect::<Result<Vec<_>>>()?;

    let (mut cells, mut doubts) = (vec![Vec::new(); wanted.len()], Vec::new());
    let is_twice = |column: &&usize| header.iter().filter(|cell| clean(cell) == clean(&header[**column])).count() > 1;
    for &column in columns.iter().filter(is_twice) {
        let doubt =
            Error::new(format!("`{name}` has two columns called `{}`; the first is used", clean(&header[column])));
        doubts.push(doubt.hint("rename one of them"));
    }
    for (count, row) in (1..).zip(rows(text, separator).skip(index + 1)) {
        let room = limits::ROWS.check(count).and_then(|()| limits::CELLS.check(count * columns.len()));
        room.map_err(|error| error.within(format!("`{name}`")))?;
        let row = row.context(|| format!("cannot read `{name}`"))?;
        let line = row.position().map_or(0, |position| position.line());
        if row.iter().skip(header.len()).any(|cell| !clean(cell).is_empty()) && doubts.is_empty() {
            let doubt = Error::new(format!("{name}:{line}: this row has more cells than the header"));
            doubts.push(doubt.hint(format!("put a value that holds {:?} in double quotes", char::from(separator))));
        }
        // Two tables that were joined repeat their header.
        if header.len() > 1 && row.iter().map(clean).eq(header.iter().map(clean)) {
            continue;
        }
        for (cells, &column) in cells.iter_mut().zip(&columns) {
            let cell = clean(row.get(column).unwrap_or_default());
            if cell.contains('\n') {
                let error = Error::new(format!("{name}:{line}: a value runs on over several lines"));
                return Err(error.hint("is a double quote left open there?"));
            }
            cells.push(cell.to_owned());
        }
    }
    let unsure = cells.iter().flatten().find(|cell| !cell.is_ascii());
    if let (Some(line), Some(cell)) = (decoded.guessed_at, unsure) {
        let doubt = Error::new(format!(
            "{name}:{line}: this is not UTF-8, so it was read as Windows-1252, which gives `{cell}`"
        ));
        doubts.push(doubt.hint("save the table as UTF-8, or name its code page, as in `encoding = \"windows-1252\"`"));
    }
    Ok(Columns { cells, doubts })
}
