//! Finding a sheet in its file: the section, the separator, the header, and the rows that are data.

use super::cells::{Sheet, position};
use super::doubts::{Doubts, looks_commented_out};
use super::sections::{self, Row, Section};
use super::workbook;
use crate::error::{Error, Result};
use crate::limits;
use crate::workspace::{Workspace, decode};
use bstr::ByteSlice;
use std::borrow::Cow;
use std::cmp::Reverse;

/// The header is looked for among this many rows of a section, not counting empty ones and comments.
const TITLE_ROWS: usize = 30;

/// What the workflow says about a sheet.
pub struct Layout {
    /// The columns that it must have.
    pub wanted: Vec<String>,
    /// Whether the other columns are kept too.
    pub keeps_all: bool,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub comments: Comments,
    pub header: Header,
    pub section: Option<String>,
}

pub enum Comments {
    /// The rows that start with one of these are comments, and no others.
    Marked(Vec<String>),
    /// A row that looks like a comment draws a warning.
    Unstated { are_left_out: bool },
}

pub enum Header {
    Found,
    AtLine(usize),
    /// The file has none, and these are the names of its columns.
    Given(Vec<String>),
}

/// A way to read a section.
struct Reading<'a> {
    section: &'a Section<'a>,
    separator: u8,
    header: Cow<'a, Row>,
    /// How many of the wanted columns the header has.
    found: usize,
}

/// The sheet, and where the file could mean something else.
pub fn read(workspace: &Workspace, file: &[u8], layout: &Layout) -> Result<(Sheet, Vec<Error>)> {
    let (name, bytes) = (file.to_str_lossy(), workspace.read_whole(file, limits::TABLE)?);
    if workbook::is_workbook(&bytes) {
        let sheets = workbook::read(&bytes, layout.section.as_deref()).map_err(|e| e.within(format!("`{name}`")))?;
        let sections: Vec<_> = sheets.iter().flat_map(|(name, rows)| sections::of_worksheet(name, rows)).collect();
        let (sheet, mut doubts) = layout.take(&name, &sections)?;
        let idle = || Error::new(format!("`encoding` has no effect: `{name}` is a workbook")).hint("remove it");
        doubts.extend(layout.encoding.map(|_| idle()));
        return Ok((sheet, doubts));
    }
    let decoded = decode::decode(file, &bytes, layout.encoding)?;
    drop(bytes);
    let (sheet, mut doubts) = layout.take(&name, &sections::of_text(&decoded.text))?;
    let mut cells = (0..sheet.row_count()).flat_map(|row| (0..sheet.header.len()).map(move |column| (row, column)));
    if let Some(line) = decoded.guessed_at
        && let Some((row, column)) = cells.find(|&(row, column)| !sheet.cell(row, column).is_ascii())
    {
        let cell = sheet.cell(row, column);
        let what = format!("{name}:{line}: this is not UTF-8, so it was read as Windows-1252, which gives `{cell}`");
        let hint = "save the table as UTF-8, or name its code page, as in `encoding = \"windows-1252\"`";
        doubts.push(Error::new(what).hint(hint));
    }
    Ok((sheet, doubts))
}

impl Layout {
    fn take(&self, file: &str, sections: &[Section]) -> Result<(Sheet, Vec<Error>)> {
        let wanted = self.section.as_deref().map(|name| name.trim_matches(['[', ']']));
        let is_wanted = |section: &&Section| {
            let mut names = section.marker.iter().chain(&section.worksheet);
            wanted.is_none_or(|wanted| names.any(|name| name.eq_ignore_ascii_case(wanted)))
        };
        if let Some(wanted) = wanted.filter(|_| !sections.iter().any(|section| is_wanted(&section))) {
            let known = sections.iter().filter_map(Section::name);
            return Err(Error::unknown("section", wanted, known).within(format!("`{file}`")));
        }
        let readings: Vec<_> = sections.iter().filter(is_wanted).filter_map(|section| self.reading(section)).collect();
        // A section of settings may name a column too, but not beside others.
        let rank = |reading: &&Reading| Reverse((reading.found, reading.header.width() > 1));
        let Some(chosen) = readings.iter().min_by_key(rank) else {
            return Err(match self.header {
                Header::AtLine(line) => Error::new(format!("line {line} of `{file}` is empty, so it is no header"))
                    .hint("lines count from 1, and without `header` the right one is looked for"),
                _ => Error::new(format!("`{file}` is empty")).hint("its first line should name the columns"),
            });
        };
        let (sheet, mut doubts) = self.rows(file, chosen)?;
        let mut others = readings.iter().filter(|other| !std::ptr::eq(*other, chosen));
        let is_rival = |other: &&Reading| other.found == chosen.found || chosen.section.name().is_none();
        if let Some(other) = others.find(is_rival) {
            let [used, other] = [chosen, other].map(|reading| match reading.section.name() {
                Some(name) => format!("the section `{name}`"),
                None => "the first part".into(),
            });
            let doubt = Error::new(format!("`{file}` has several sections: {used} is used, and {other} is left out"));
            let named = readings.iter().any(|reading| reading.section.name().is_none());
            doubts.push(doubt.hint(match named {
                true => "put a line such as `[Data]` above each, and choose one with `section`",
                false => "choose one with `section`",
            }));
        }
        Ok((sheet, doubts))
    }

    fn is_comment(&self, row: &Row) -> bool {
        match &self.comments {
            Comments::Marked(marks) => marks.iter().any(|mark| row.cell(0).starts_with(mark)),
            Comments::Unstated { .. } => looks_commented_out(row),
        }
    }

    fn found_in(&self, row: &Row) -> usize {
        self.wanted.iter().filter(|name| position(row.all(), name).is_some()).count()
    }

    /// The header is the row that names most of the columns; then one that is no comment; then the widest; then the first.
    fn reading<'a>(&'a self, section: &'a Section<'a>) -> Option<Reading<'a>> {
        let candidates = section.separators().iter().flat_map(|&separator| {
            let (rows, mut titles) = (section.rows(separator), 0);
            let rows: Box<dyn Iterator<Item = _>> = match self.header {
                Header::AtLine(line) => Box::new(rows.skip_while(move |row| row.line < line).take(1)),
                Header::Given(_) => Box::new(rows.filter(|row| !self.is_comment(row)).take(1)),
                Header::Found => Box::new(rows.take_while(move |row| {
                    titles += usize::from(!self.is_comment(row));
                    titles <= TITLE_ROWS
                })),
            };
            rows.map(move |header| Reading { section, separator, found: self.found_in(&header), header })
        });
        let best = candidates
            .filter(|reading| !matches!(self.header, Header::AtLine(line) if line != reading.header.line))
            .min_by_key(|it| (Reverse((it.found, !self.is_comment(&it.header), it.header.width())), it.header.line));
        let Header::Given(names) = &self.header else { return best };
        let header = Row { cells: names.iter().collect(), ..Row::default() };
        let separator = best.map_or(b',', |best| best.separator);
        let is_used = section.rows(separator).next().is_some() || section.name().is_none();
        is_used.then(|| Reading { section, separator, found: self.found_in(&header), header: Cow::Owned(header) })
    }

    fn rows(&self, file: &str, reading: &Reading) -> Result<(Sheet, Vec<Error>)> {
        let (header, within) = (&*reading.header, |error: Error| error.within(format!("`{file}`")));
        let locate = |wanted: &String| {
            let named = header.all().filter(|name| !name.is_empty());
            position(header.all(), wanted).ok_or_else(|| within(Error::unknown("column", wanted, named)))
        };
        let wanted = self.wanted.iter().map(locate).collect::<Result<Vec<_>>>()?;
        let named = || (0..header.cells.len()).filter(|&column| !header.cell(column).is_empty()).collect();
        let columns: Vec<_> = if self.keeps_all { named() } else { wanted.clone() };
        let mut sheet = Sheet::new(file.into(), columns.iter().map(|&column| header.cell(column).into()).collect());
        let (mut doubts, mut seen) = (Doubts::new(file, header, reading.separator), foldhash::HashSet::default());
        let is_kept = |name: &&str| sheet.header.iter().any(|kept| kept == name);
        if let Some(name) = header.all().filter(|name| !name.is_empty() && !seen.insert(*name)).find(is_kept) {
            let doubt = Error::new(format!("`{file}` has two columns called `{name}`; the first is used"));
            doubts.raised.push(doubt.hint("rename one of them"));
        }
        for row in reading.section.rows(reading.separator) {
            if row.line <= header.line {
                let is_header_too = row.line < header.line && row.width() > 1 && self.found_in(&row) == reading.found;
                if is_header_too && matches!(self.header, Header::Found) && !self.is_comment(&row) {
                    let what =
                        format!("this may be a header too, but the rows above line {} are left out", header.line);
                    doubts.raise("header", &row, || (what, "give the header's line, as in `header = 1`".into()));
                }
                continue;
            }
            let runs_on = row.cells.as_slice().contains('\n') && wanted.iter().any(|&at| row.cell(at).contains('\n'));
            if runs_on || row.is_unclosed {
                let error = Error::new(format!("{file}:{}: a value runs on over several lines", row.line));
                return Err(error.hint("is a double quote left open there?"));
            }
            // Two tables that were joined repeat their header.
            if (header.cells.len() > 1 && row.all().eq(header.all())) || self.skips(&row, &mut doubts) {
                continue;
            }
            let count = sheet.row_count() + 1;
            limits::ROWS.check(count).and_then(|()| limits::CELLS.check(count * columns.len())).map_err(within)?;
            doubts.check(&row, &columns);
            sheet.push(row.line, columns.iter().map(|&column| row.cell(column)));
        }
        Ok((sheet, doubts.raised))
    }

    /// Whether the row is left out as a comment.
    fn skips(&self, row: &Row, doubts: &mut Doubts) -> bool {
        let is_comment = self.is_comment(row);
        let Comments::Unstated { are_left_out } = self.comments else { return is_comment };
        if is_comment {
            doubts.raise("comment", row, || {
                let fate = if are_left_out { "so it is left out" } else { "but is taken as data" };
                let mark = if row.cell(0).starts_with('#') { "#" } else { "//" };
                let hint =
                    format!("write `comment = \"{mark}\"` to leave out such rows, or `comment = false` to keep them");
                (format!("the row `{}` looks commented out, {fate}", row.cell(0)), hint)
            });
        }
        is_comment && are_left_out
    }
}
