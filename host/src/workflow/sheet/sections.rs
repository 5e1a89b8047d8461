//! The parts of a file that may each hold a sheet: its worksheets, and what follows each line such as `[Data]`.

use csv::StringRecord;
use std::borrow::Cow;

pub const SEPARATORS: [u8; 4] = *b"\t,;|";

/// A row that is not empty.
#[derive(Clone, Default)]
pub struct Row {
    pub line: usize,
    /// An empty row stands above it.
    pub follows_gap: bool,
    /// A quote in it opens, and the file ends before it closes.
    pub is_unclosed: bool,
    pub cells: StringRecord,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        clean(self.cells.get(column).unwrap_or_default())
    }

    pub fn all(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.cells.len()).map(|column| self.cell(column))
    }

    /// How many of its cells hold something.
    pub fn width(&self) -> usize {
        self.all().filter(|cell| !cell.is_empty()).count()
    }

    /// Its first cell that holds something.
    pub fn first(&self) -> &str {
        self.all().find(|cell| !cell.is_empty()).unwrap_or_default()
    }
}

/// Quotes that follow a space are not the parser's.
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| cell.starts_with(' ')).unwrap_or(trimmed)
}

pub struct Section<'a> {
    pub worksheet: Option<&'a str>,
    /// The name in the brackets above it.
    pub marker: Option<&'a str>,
    body: Body<'a>,
}

enum Body<'a> {
    /// Text, with the number of its first line.
    Text(&'a str, usize),
    Cells(&'a [Row]),
}

fn marker(text: &str) -> Option<&str> {
    let name = text.strip_prefix('[')?.strip_suffix(']')?;
    name.chars().all(|c| c.is_alphanumeric() || " _-".contains(c)).then_some(name).filter(|name| !name.is_empty())
}

pub fn of_text(text: &str) -> Vec<Section<'_>> {
    let is_padding = |c: char| c.is_whitespace() || c == '"' || SEPARATORS.iter().any(|&known| c == char::from(known));
    let (mut sections, mut open, mut offset) = (Vec::new(), (None, 0, 1), 0);
    let mut close = |(marker, start, line), end| {
        sections.push(Section { worksheet: None, marker, body: Body::Text(&text[start..end], line) });
    };
    for (line, number) in text.split_inclusive('\n').zip(1..) {
        if let found @ Some(_) = marker(line.trim_matches(is_padding)) {
            close(std::mem::replace(&mut open, (found, offset + line.len(), number + 1)), offset);
        }
        offset += line.len();
    }
    close(open, offset);
    sections
}

pub fn of_worksheet<'a>(name: &'a str, rows: &'a [Row]) -> impl Iterator<Item = Section<'a>> {
    let marker_of = |row: &'a Row| marker(row.first()).filter(|_| row.width() == 1);
    rows.chunk_by(|_, next| marker(next.first()).is_none() || next.width() != 1).map(move |rows| {
        let marker = marker_of(&rows[0]);
        Section { worksheet: Some(name), marker, body: Body::Cells(&rows[usize::from(marker.is_some())..]) }
    })
}

impl<'a> Section<'a> {
    pub fn name(&self) -> Option<&'a str> {
        self.marker.or(self.worksheet)
    }

    /// The ways in which it may be read.
    pub fn separators(&self) -> &'static [u8] {
        if matches!(self.body, Body::Text(..)) { &SEPARATORS } else { &SEPARATORS[..1] }
    }

    pub fn rows(&self, separator: u8) -> Box<dyn Iterator<Item = Cow<'a, Row>> + 'a> {
        let (text, first_line) = match self.body {
            Body::Cells(rows) => return Box::new(rows.iter().map(Cow::Borrowed)),
            Body::Text(text, line) => (text, line),
        };
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let (mut line, mut follows_gap, mut size) = (first_line, false, (0, 0));
        Box::new(std::iter::from_fn(move || {
            loop {
                let (start, mut cells) =
                    (reader.position().byte() as usize, StringRecord::with_capacity(size.0, size.1));
                // The text is UTF-8 and in memory, and rows may differ in length, so reading cannot fail.
                reader.read_record(&mut cells).ok().filter(|has_row| *has_row)?;
                let written = &text.as_bytes()[start..reader.position().byte() as usize];
                let empty_lines = written.iter().take_while(|&&byte| byte == b'\n').count();
                let is_unclosed = reader.position().byte() as usize == text.len()
                    && cells.iter().next_back().is_some_and(|last| last.contains('\n'))
                    && !written.trim_ascii_end().ends_with(b"\"");
                size = (cells.as_slice().len(), cells.len());
                let row =
                    Row { line: line + empty_lines, follows_gap: follows_gap || empty_lines > 0, is_unclosed, cells };
                line += memchr::memchr_iter(b'\n', written).count();
                follows_gap = row.first().is_empty();
                if !follows_gap {
                    return Some(Cow::Owned(row));
                }
            }
        }))
    }
}
