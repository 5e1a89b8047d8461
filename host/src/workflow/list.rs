//! The values that a wildcard ranges over.

use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::sync::OnceLock;

#[derive(Default)]
pub struct List {
    /// In their order. A column's are distinct and not empty.
    pub values: Vec<BString>,
    /// For a column: what tells its sheet from others, and its cell in each row.
    pub column: Option<(usize, Vec<BString>)>,
    /// Whether it is a column of a sheet, and not one of the names of files.
    pub is_from_sheet: bool,
    /// Whether `--set` chose among its rows, and emptied the cells of the others.
    pub is_narrowed: bool,
    /// The JSON of those values whose type does not show in their text, such as the float `1`.
    pub types: HashMap<BString, String>,
    set: OnceLock<HashSet<BString>>,
    rows: OnceLock<HashMap<BString, Vec<usize>>>,
}

impl List {
    pub fn new(values: impl IntoIterator<Item = impl Into<BString>>) -> Self {
        Self { values: values.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub fn column(sheet: usize, cells: Vec<BString>) -> Self {
        let mut seen = HashSet::default();
        let values = cells.iter().filter(|cell| !cell.is_empty() && seen.insert(*cell)).cloned().collect();
        Self { values, column: Some((sheet, cells)), ..Self::default() }
    }

    pub fn contains(&self, value: &[u8]) -> bool {
        self.set.get_or_init(|| self.values.iter().cloned().collect()).contains(bstr::BStr::new(value))
    }

    /// The rows in which a column has this value.
    pub fn rows_with(&self, value: &[u8]) -> &[usize] {
        let index = || {
            let mut rows = HashMap::<_, Vec<_>>::default();
            for (row, cell) in self.column.iter().flat_map(|(_, cells)| cells).enumerate() {
                rows.entry(cell.clone()).or_default().push(row);
            }
            rows
        };
        self.rows.get_or_init(index).get(bstr::BStr::new(value)).map_or(&[], |rows| rows)
    }

    /// These values instead. A column keeps their rows.
    pub fn narrowed(&self, mut to: Self) -> Self {
        if let Some((sheet, cells)) = &self.column {
            let cells =
                cells.iter().map(|cell| if to.contains(cell) { cell.clone() } else { BString::default() }).collect();
            (to.column, to.is_narrowed, to.is_from_sheet) = (Some((*sheet, cells)), true, self.is_from_sheet);
        }
        to
    }
}
