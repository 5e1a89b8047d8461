//! Files of CSV and TSV, and the named values in them.

use super::cell::{Cell, Columns, Named};
use crate::error::{Error, Result};

/// A column of such a name tells rows apart, even if it holds numbers.
const LABELS: [&str; 6] = ["", "class", "label", "fold", "seed", "split"];

pub fn parse(name: &str, text: &str, is_tsv: bool) -> Result<Columns> {
    let header = text.lines().next().unwrap_or_default();
    let separator =
        if is_tsv { Some(b'\t') } else { b",;\t".iter().copied().find(|it| header.as_bytes().contains(it)) };
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(separator.unwrap_or(b',')).trim(csv::Trim::All).has_headers(false).flexible(true);
    let invalid = |cause: String| {
        Error::invalid(format!("`{name}` is no table: {cause}")).hint("give it a header, and each row as many cells")
    };
    // Semicolons go with decimal commas.
    let cell = |text: &str| {
        let number = (separator == Some(b';')).then(|| Cell::guess(&text.replacen(',', ".", 1)));
        number.filter(|cell| cell.is_number).unwrap_or_else(|| Cell::guess(text))
    };
    let mut rows = Vec::<Vec<Cell>>::new();
    for row in reader.from_reader(text.as_bytes()).into_records() {
        let row = row.map_err(|cause| invalid(cause.to_string()))?;
        match (rows.first().map_or(row.len(), Vec::len), row.position().map_or(0, csv::Position::line)) {
            _ if row.iter().all(str::is_empty) => {}
            (width, _) if width == row.len() => rows.push(row.iter().map(cell).collect()),
            (width, line) => return Err(invalid(format!("line {line} has {} cells, and not {width}", row.len()))),
        }
    }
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

/// The columns whose cells name the rows: those at the start, or else one further on.
fn labels(Columns { names, rows }: &Columns) -> Vec<usize> {
    let cells = |column: usize| rows.iter().map(move |row| &row[column]);
    let has_labels = |column: &usize| LABELS.contains(&&*names[*column].to_lowercase()) || cells(*column).all(is_label);
    let varies = |column: &usize| cells(*column).any(|cell| *cell != rows[0][*column]);
    // A first column may have both kinds, as the classes and then `mean`.
    let is_leading = |column: &usize| has_labels(column) || (*column == 0 && cells(0).any(is_label));
    let leading = Vec::from_iter((0..names.len().saturating_sub(1)).take_while(is_leading));
    if leading.iter().any(varies) || (names.len() == 2 && cells(0).all(is_label)) {
        return leading;
    }
    (0..names.len()).filter(|_| names.len() > 1).filter(has_labels).find(varies).into_iter().collect()
}

/// Rows that have names go by those. Other rows are a log, and the last value in each column counts.
pub fn named(columns @ Columns { names, rows }: &Columns) -> Named {
    let (labels, mut named) = (labels(columns), Named::new());
    for row in rows {
        for column in (0..names.len()).filter(|column| !labels.contains(column) && !row[*column].text.is_empty()) {
            let is_named = labels.last().is_some_and(|last| is_label(&row[*last]) || names[column] == "value");
            let own = (!is_named || names.len() > labels.len() + 1).then_some(&*names[column]);
            let path = Vec::from_iter(labels.iter().map(|label| &*row[*label].text).chain(own));
            named.insert(path.join("."), row[column].clone());
        }
    }
    named
}
