//! Files of metrics and of plots, as named values and as columns.

use crate::error::{Error, Result, Source};
use crate::workflow::{Item, Toml, is_json_number, parser_for};
use crate::workspace::{decode::decode, path};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// One value, spelt as its file has it.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Cell {
    pub text: String,
    pub is_number: bool,
}

pub type Named = BTreeMap<String, Cell>;

impl Cell {
    /// A value from where nothing but its spelling tells its type.
    pub fn guess(text: &str) -> Self {
        let is_padded = text.starts_with('0') && text[1..].starts_with(|next: char| next.is_ascii_digit());
        Self { text: text.into(), is_number: !is_padded && text.parse::<f64>().is_ok_and(f64::is_finite) }
    }

    /// A param, which keys and lock files hold as JSON. A number from the config reaches a command as text.
    pub fn of_json(json: &str) -> Self {
        Self::guess(serde_json::from_str::<String>(json).as_deref().unwrap_or(json))
    }

    fn of_item(item: &Item) -> Self {
        match &item.toml {
            Toml::String(text) => Self { text: text.clone(), is_number: false },
            Toml::Array(_) | Toml::Table(_) => Self { text: item.json(), is_number: false },
            _ => Self::guess(&item.text()),
        }
    }

    pub fn number(&self) -> Option<f64> {
        self.text.parse().ok().filter(|_| self.is_number)
    }

    pub fn json(&self) -> serde_json::Value {
        match self.number() {
            Some(_) if is_json_number(&self.text) => serde_json::from_str(&self.text).unwrap_or_default(),
            Some(number) => number.into(),
            None if matches!(&*self.text, "true" | "false") => (self.text == "true").into(),
            None => self.text.clone().into(),
        }
    }
}

/// Rows below a header. All are as long as that.
#[derive(Default)]
pub struct Columns {
    pub names: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

pub enum Document {
    Tree(Item),
    Sheet(Columns),
}

fn sheet(name: &str, text: &str, is_tsv: bool) -> Result<Columns> {
    let header = text.lines().next().unwrap_or_default();
    let separator = if is_tsv {
        b'\t'
    } else if header.contains(';') && !header.contains(',') {
        b';'
    } else {
        b','
    };
    let mut reader = csv::ReaderBuilder::new().delimiter(separator).trim(csv::Trim::All).from_reader(text.as_bytes());
    let invalid = |cause: csv::Error| {
        Error::invalid(format!("`{name}` is no table: {cause}")).hint("give it a header, and each row as many cells")
    };
    let names = reader.headers().map_err(invalid)?.iter().map(Into::into).collect();
    let rows = reader.records().map(|row| Ok(row.map_err(invalid)?.iter().map(Cell::guess).collect()));
    Ok(Columns { names, rows: rows.collect::<Result<_>>()? })
}

fn flatten(item: &Item, name: &str, into: &mut Named) {
    let below = |key: &str| if name.is_empty() { key.into() } else { format!("{name}.{key}") };
    match &item.toml {
        Toml::Table(table) => table.iter().for_each(|(key, (_, item))| flatten(item, &below(key), into)),
        Toml::Array(items) if name.is_empty() || items.iter().any(|item| item.table().is_ok()) => {
            items.iter().enumerate().for_each(|(index, item)| flatten(item, &below(&index.to_string()), into));
        }
        _ => _ = into.insert(if name.is_empty() { "value".into() } else { name.into() }, Cell::of_item(item)),
    }
}

impl Document {
    /// `name` is for messages, and ends as the file's does.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let text = decode(name.as_bytes(), bytes, None)?.text;
        match &path::extension(name.as_bytes()).to_ascii_lowercase()[..] {
            extension @ (b"csv" | b"tsv") => sheet(name, &text, extension == b"tsv").map(Self::Sheet),
            _ => parser_for(name.as_bytes())?(Source::new(name, text)).map(Self::Tree),
        }
    }

    /// Its values by their dotted paths. Rows that each start with a name of their own go by those names. Of any other
    /// rows, the last counts: they are a log.
    pub fn named(&self) -> Named {
        let mut named = Named::new();
        match self {
            Self::Tree(item) => flatten(item, "", &mut named),
            Self::Sheet(Columns { names, rows }) => {
                let labels: foldhash::HashSet<_> = rows.iter().flat_map(|row| row.first()).collect();
                let has_labels = labels.len() == rows.len() && labels.iter().all(|label| !label.is_number);
                if !has_labels || names.len() < 2 || (rows.len() == 1 && names.len() > 2) {
                    return names.iter().cloned().zip(rows.last().into_iter().flatten().cloned()).collect();
                }
                for row in rows {
                    for (name, cell) in names.iter().zip(row).skip(1) {
                        let label = &row[0].text;
                        named.insert(
                            if names.len() == 2 { label.clone() } else { format!("{label}.{name}") },
                            cell.clone(),
                        );
                    }
                }
            }
        }
        named
    }

    /// Its columns. A tree holds a list of rows, or a list for each column; either may be the only value of a table.
    pub fn columns(self) -> Option<Columns> {
        let item = match self {
            Self::Sheet(columns) => return Some(columns),
            Self::Tree(item) => item,
        };
        let is_list = |item: &Item| matches!(item.toml, Toml::Array(_));
        let has_rows = |item: &&Item| is_list(item) && item.items().iter().all(|row| row.table().is_ok());
        let only = item.table().ok().filter(|table| table.len() == 1).and_then(|table| table.values().next());
        let mut columns = Columns::default();
        if let Some(list) = only.map(|(_, item)| item).filter(has_rows).or(Some(&item).filter(has_rows)) {
            let rows: Vec<_> = list.items().iter().map(|row| Self::Tree(row.clone()).named()).collect();
            // The first column is the one that the file has first.
            let mut first = Vec::from_iter(list.items().first()?.table().ok()?);
            first.sort_by_key(|(_, (span, _))| span.range.start);
            let mut seen = foldhash::HashSet::default();
            let names = first.into_iter().map(|(name, _)| name).chain(rows.iter().flat_map(Named::keys));
            columns.names = names.filter(|name| seen.insert(*name)).take(MOST_COLUMNS).cloned().collect();
            let cells =
                |row: &Named| columns.names.iter().map(|name| row.get(name).cloned().unwrap_or_default()).collect();
            columns.rows = rows.iter().map(cells).collect();
        } else {
            let mut lists = match item.table() {
                Ok(table) => Vec::from_iter(table.iter().map(|(name, (_, list))| (&name[..], list))),
                Err(_) => vec![("value", &item)],
            };
            lists.retain(|(_, list)| is_list(list));
            lists.sort_by_key(|(_, list)| list.span.range.start);
            lists.truncate(MOST_COLUMNS);
            columns.names = lists.iter().map(|(name, _)| (*name).into()).collect();
            let row = |index| {
                lists.iter().map(|(_, list)| list.items().get(index).map(Cell::of_item).unwrap_or_default()).collect()
            };
            columns.rows = (0..lists.iter().map(|(_, list)| list.items().len()).max()?).map(row).collect();
        }
        Some(columns)
    }
}

/// A tree's further columns are left out, since each would cost a cell in every row.
const MOST_COLUMNS: usize = 100;

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str, text: &str) -> String {
        let named = Document::parse(name, text.as_bytes()).unwrap().named();
        Vec::from_iter(named.iter().map(|(name, cell)| format!("{name}={}", cell.json()))).join(" ")
    }

    #[test]
    fn each_shape_of_metrics_gives_named_values() {
        assert_eq!(
            named("m.json", r#"{"a": {"b": 0.50}, "n": NaN, "s": "1", "l": [1, 2]}"#),
            r#"a.b=0.5 l="[1,2]" n="NaN" s="1""#
        );
        assert_eq!(named("m.json", "0.9"), "value=0.9");
        assert_eq!(named("m.yaml", "folds:\n- auc: 1e-3\n- auc: .5\n"), "folds.0.auc=0.001 folds.1.auc=0.5");
        assert_eq!(named("m.csv", "epoch,loss\n1,0.9\n2,0.4\n"), "epoch=2 loss=0.4");
        assert_eq!(named("m.csv", "metric;value\nauc;0.9\nf1;0.4\n"), "auc=0.9 f1=0.4");
        assert_eq!(
            named("m.tsv", "set\tauc\tf1\ntrain\t1\t2\ntest\t3\t4\n"),
            "test.auc=3 test.f1=4 train.auc=1 train.f1=2"
        );
        assert_eq!(named("m.csv", "model,auc,f1\n007,1,2\n"), r#"auc=1 f1=2 model="007""#);
    }

    #[test]
    fn each_shape_of_plot_gives_its_columns_in_the_files_order() {
        let rows = r#"[{"step": 1, "loss": 9}, {"step": 2, "loss": 4}]"#;
        for text in [rows, &format!(r#"{{"train": {rows}}}"#), r#"{"step": [1, 2], "loss": [9, 4], "note": "x"}"#] {
            let Columns { names, rows } = Document::parse("p.json", text.as_bytes()).unwrap().columns().unwrap();
            let cells = Vec::from_iter(rows.iter().flatten().map(|cell| &*cell.text));
            assert_eq!((names.join(" "), cells.join(" ")), ("step loss".into(), "1 9 2 4".into()), "{text}");
        }
    }
}
