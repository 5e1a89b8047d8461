//! Files of CSV and TSV, and the named values in them.

use super::cell::{Cell, Columns, Named};
use crate::error::{Error, Result};

/// A column of such a name tells rows apart, even if it holds numbers.
const LABELS: [&str; 6] = ["", "class", "label", "fold", "seed", "split"];

pub fn parse(name: &str, text: &str, is_tsv: bool) -> Result<Columns> {
    let header = text.lines().next().unwrap_or_default();
    let usual = if header.contains(';') && !header.contains(',') { b';' } else { b',' };
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(if is_tsv { b'\t' } else { usual }).trim(csv::Trim::All).has_headers(false);
    let invalid = |cause: csv::Error| {
        Error::invalid(format!("`{name}` is no table: {cause}")).hint("give it a header, and each row as many cells")
    };
    let rows = reader.from_reader(text.as_bytes()).into_records();
    let rows = rows.map(|row| Ok(Vec::from_iter(row.map_err(invalid)?.iter().map(Cell::guess))));
    let mut rows = rows.collect::<Result<Vec<_>>>()?;
    let mut names: Vec<String> = match rows.first().map(|first| &first[..]) {
        None => Vec::new(),
        // These two have no header.
        Some([only]) if only.is_number => vec!["value".into()],
        Some([label, value]) if is_label(label) && value.is_number => vec!["name".into(), "value".into()],
        Some(_) => rows.remove(0).into_iter().map(|cell| cell.text).collect(),
    };
    // Unless told not to, pandas writes the rows' numbers first.
    let is_numbered = || rows.iter().enumerate().all(|(index, row)| row[0].text == index.to_string());
    if names.len() > 1 && names[0].is_empty() && is_numbered() {
        names.remove(0);
        rows.iter_mut().for_each(|row| drop(row.remove(0)));
    }
    Ok(Columns { names, rows })
}

/// Whether a cell is a name: no number of any kind, no blank, and no date or time.
pub fn is_label(cell: &Cell) -> bool {
    let is_time = cell.text.starts_with(|first: char| first.is_ascii_digit())
        && cell.text.matches(['-', ':', '/']).count() >= 2
        && cell.text.matches(char::is_alphabetic).count() <= 3;
    !(cell.text.is_empty() || cell.text.parse::<f64>().is_ok() || is_time)
}

/// Rows that start with names go by those. Other rows are a log, and the last value in each column counts.
pub fn named(Columns { names, rows }: &Columns) -> Named {
    let has_labels = |column: &usize| {
        LABELS.contains(&&*names[*column].to_lowercase()) || rows.iter().any(|row| is_label(&row[*column]))
    };
    let count = (0..names.len().saturating_sub(1)).take_while(has_labels).count();
    let is_one = rows.iter().all(|row| row[..count] == rows[0][..count]);
    let is_pair = names.len() == 2 && rows.iter().all(|row| is_label(&row[0]));
    let (count, mut named) = (if is_one && !is_pair { 0 } else { count }, Named::new());
    for row in rows {
        for (name, cell) in names.iter().zip(row).skip(count).filter(|(_, cell)| !cell.text.is_empty()) {
            let is_implied = count > 0 && names.len() == count + 1 && (is_label(&row[count - 1]) || name == "value");
            let labels = row[..count].iter().map(|label| &*label.text);
            named.insert(Vec::from_iter(labels.chain((!is_implied).then_some(&**name))).join("."), cell.clone());
        }
    }
    named
}
