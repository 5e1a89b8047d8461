//! Rows that may not be what they are taken for. Each kind of doubt is raised once for a sheet.

use super::sections::Row;
use crate::error::Error;

/// What a spreadsheet shows in a cell whose formula has failed.
const FAILED_FORMULAS: [&str; 8] =
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", super::workbook::UNCOMPUTED];

pub struct Doubts<'a> {
    file: &'a str,
    header: &'a Row,
    separator: u8,
    pub raised: Vec<Error>,
    kinds: Vec<&'static str>,
    /// For each column: the traits that all its cells have had so far.
    traits: Vec<u8>,
    rows: usize,
    has_single_cell_row: bool,
}

/// Bits for whether a cell is filled, has a digit, and looks like the name of a file.
fn traits(cell: &str) -> u8 {
    let has = |test: fn(&u8) -> bool| u8::from(cell.as_bytes().iter().any(test));
    u8::from(!cell.is_empty()) | has(u8::is_ascii_digit) << 1 | has(|byte| b"./".contains(byte)) << 2
}

pub fn looks_commented_out(row: &Row) -> bool {
    let first = row.cell(0);
    (first.starts_with('#') || first.starts_with("//")) && !FAILED_FORMULAS.contains(&first)
}

impl<'a> Doubts<'a> {
    pub fn new(file: &'a str, header: &'a Row, separator: u8) -> Self {
        let (raised, kinds, traits) = (Vec::new(), Vec::new(), vec![u8::MAX; header.cells.len()]);
        Self { file, header, separator, raised, kinds, traits, rows: 0, has_single_cell_row: false }
    }

    pub fn raise(&mut self, kind: &'static str, row: &Row, what: impl FnOnce() -> (String, String)) {
        if !self.kinds.contains(&kind) {
            let (what, hint) = what();
            self.kinds.push(kind);
            self.raised.push(Error::new(format!("{}:{}: {what}", self.file, row.line)).hint(hint));
        }
    }

    /// Looks at a row that is taken as data. `columns` are those that are kept.
    pub fn check(&mut self, row: &Row, columns: &[usize]) {
        let (header, separator) = (self.header, char::from(self.separator));
        if row.all().skip(header.cells.len()).any(|cell| !cell.is_empty()) {
            let hint = format!("put a value that holds {separator:?} in double quotes");
            self.raise("wide", row, || ("this row has more cells than the header".into(), hint));
        }
        // One comma is common in a line of prose.
        let is_telling = header.cells.len() > if separator == ',' { 2 } else { 1 };
        let is_row = |line: &str| is_telling && line.matches(separator).count() + 1 == header.cells.len();
        if row.cells.as_slice().contains('\n') && row.cells.iter().any(|cell| cell.lines().skip(1).any(is_row)) {
            let what = "a value runs on over lines that look like rows";
            self.raise("swallowed", row, || (what.into(), "is a double quote left open there?".into()));
        }
        if let Some(cell) = columns.iter().map(|&column| row.cell(column)).find(|cell| FAILED_FORMULAS.contains(cell)) {
            let hint = "mend the formula, and save the sheet from a program that computes it";
            self.raise("formula", row, || (format!("the cell `{cell}` is a formula without a value"), hint.into()));
        }
        let first = row.first().trim_end_matches(':');
        if ["total", "totals", "grand total", "sum"].iter().any(|word| first.eq_ignore_ascii_case(word)) {
            let what = format!("the row `{first}` is taken as data, but looks like a sum");
            self.raise("total", row, || (what, "remove it, or leave it out with `where`".into()));
        }
        if row.follows_gap && self.rows > 0 && self.is_unlike_those_above(row) {
            let what = "the rows from here on are taken as data, but look like a second section";
            let hint = "put a line such as `[Notes]` above them, or remove the empty row if they belong to the table";
            self.raise("section", row, || (what.into(), hint.into()));
        }
        self.traits.iter_mut().enumerate().for_each(|(column, shared)| *shared &= traits(row.cell(column)));
        self.has_single_cell_row = self.has_single_cell_row || row.all().filter(|it| !it.is_empty()).nth(1).is_none();
        self.rows += 1;
    }

    fn is_unlike_those_above(&self, row: &Row) -> bool {
        let lacking =
            self.traits.iter().enumerate().filter(|&(column, shared)| shared & !traits(row.cell(column)) != 0);
        // One odd cell is common in a wide table, and one row above says little about the others.
        let enough = if self.header.width() > 2 { 2 } else { 1 } + usize::from(self.rows == 1);
        lacking.count() >= enough
            || (row.width() == 1 && !self.has_single_cell_row)
            || row.all().any(|cell| !cell.is_empty() && self.header.all().any(|name| name == cell))
    }
}
