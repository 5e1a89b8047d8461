//! A sheet's cells, once its header and its rows have been told from all else in the file.

use crate::workflow::lookup::is_same_name;

#[derive(Default)]
pub struct Sheet {
    /// The name of its file.
    pub file: String,
    pub header: Vec<String>,
    /// All cells, row after row, and where each of them ends.
    text: String,
    ends: Vec<u32>,
    /// The line of the file on which each row starts.
    lines: Vec<u32>,
}

/// An exact name wins over one in another case, or with other marks between its words.
pub(super) fn position<'h>(mut header: impl Iterator<Item = &'h str> + Clone, name: &str) -> Option<usize> {
    header.clone().position(|cell| cell == name).or_else(|| header.position(|cell| is_same_name(cell, name)))
}

impl Sheet {
    pub(super) fn new(file: String, header: Vec<String>) -> Self {
        Self { file, header, ..Self::default() }
    }

    /// The limit on a table's size keeps the offsets small enough.
    pub(super) fn push<'c>(&mut self, line: usize, cells: impl Iterator<Item = &'c str>) {
        for cell in cells {
            self.text += cell;
            self.ends.push(self.text.len() as u32);
        }
        self.lines.push(line as u32);
    }

    pub fn row_count(&self) -> usize {
        self.lines.len()
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        position(self.header.iter().map(String::as_str), name)
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        let index = row * self.header.len() + column;
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[index] as usize]
    }

    /// Where a row is, as `units.tsv:3`.
    pub fn place(&self, row: usize) -> String {
        format!("{}:{}", self.file, self.lines[row])
    }

    pub fn with_rows(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let mut kept = Self::new(self.file.clone(), self.header.clone());
        for row in rows {
            kept.push(self.lines[row] as usize, (0..self.header.len()).map(|column| self.cell(row, column)));
        }
        kept
    }
}
