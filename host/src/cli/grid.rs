//! A table of values as columns of text, as CSV or as Markdown. In each, a user's text stays text.

use super::output;
use crate::metrics::Cell;

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Format {
    /// Print one JSON document
    #[arg(long, display_order = 799)]
    pub json: bool,
    /// Print CSV
    #[arg(long, display_order = 799)]
    csv: bool,
    /// Print a table in Markdown
    #[arg(long, display_order = 799)]
    markdown: bool,
}

pub struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

pub fn text(text: impl Into<String>) -> Cell {
    Cell { text: text.into(), is_number: false }
}

/// A spreadsheet takes a cell that starts with one of these for a formula, unless an apostrophe comes first.
fn for_spreadsheet(cell: &Cell) -> String {
    let is_risky =
        cell.text.trim_start().starts_with(['=', '+', '-', '@']) || cell.text.starts_with(['\t', '\r', '\n']);
    let shown = output::printable(&cell.text);
    let is_risky = !cell.is_number && (is_risky || shown.trim_start().starts_with(['=', '+', '-', '@']));
    if is_risky { format!("'{shown}") } else { shown.into() }
}

fn on_one_line(cell: &Cell) -> String {
    output::printable(&cell.text).replace(['\n', '\t'], " ")
}

fn for_markdown(cell: &Cell) -> String {
    let escape = |letter: char| r"\`*_[]<>|&~$".contains(letter).then_some('\\').into_iter().chain([letter]);
    on_one_line(cell).chars().flat_map(escape).collect()
}

impl Grid {
    pub fn print(&self, format: &Format) {
        let header: Vec<_> = self.header.iter().map(text).collect();
        let all = || [&header].into_iter().chain(&self.rows);
        if format.csv {
            return output::stdout(|out| {
                let mut writer = csv::Writer::from_writer(out);
                all().try_for_each(|row| writer.write_record(row.iter().map(for_spreadsheet)))?;
                writer.flush()
            });
        }
        let show = if format.markdown { for_markdown } else { on_one_line };
        let mut lines: Vec<Vec<_>> = all().map(|row| row.iter().map(show).collect()).collect();
        let widths = Vec::from_iter((0..header.len()).map(|at| output::column_width(lines.iter().map(|row| &row[at]))));
        if format.markdown {
            let is_numeric = |at: usize| self.rows.iter().all(|row| row[at].is_number || row[at].text.is_empty());
            let rule =
                |(at, width): (usize, &usize)| "-".repeat(width.max(&2) - 1) + if is_numeric(at) { ":" } else { "-" };
            lines.insert(1, widths.iter().enumerate().map(rule).collect());
        }
        output::lines(lines.iter().map(|row| {
            let cells: Vec<_> = row.iter().zip(&widths).map(|(cell, width)| output::pad(cell, *width)).collect();
            if format.markdown { format!("| {} |", cells.join(" | ")) } else { cells.join("  ").trim_end().into() }
        }));
    }
}
