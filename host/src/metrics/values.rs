//! Files of metrics and of plots, as named values and as columns.

use super::cell::{Cell, Columns, Named};
use super::sheet;
use crate::error::{Result, Source};
use crate::workflow::{Item, Toml, parser_for};
use crate::workspace::{decode::decode, path};

pub enum Document {
    Tree(Item),
    Sheet(Columns),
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

fn column(item: &Item) -> Option<Vec<Cell>> {
    match &item.toml {
        Toml::Array(items) => Some(items.iter().map(Cell::of_item).collect()),
        Toml::Table(table) => {
            let numbered = table.iter().map(|(key, (_, item))| Some((key.parse::<u64>().ok()?, Cell::of_item(item))));
            Some(numbered.collect::<Option<std::collections::BTreeMap<_, _>>>()?.into_values().collect())
        }
        _ => None,
    }
}

impl Document {
    /// `name` is for messages, and ends as the file's does.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let text = decode(name.as_bytes(), bytes, None)?.text;
        match &path::extension(name.as_bytes()).to_ascii_lowercase()[..] {
            extension @ (b"csv" | b"tsv") => sheet::parse(name, &text, extension == b"tsv").map(Self::Sheet),
            _ => parser_for(name.as_bytes())?(Source::new(name, text)).map(Self::Tree),
        }
    }

    /// Its values by their dotted paths.
    pub fn named(&self) -> Named {
        let mut named = Named::new();
        match self {
            Self::Tree(item) => flatten(item, "", &mut named),
            Self::Sheet(columns) => named = sheet::named(columns),
        }
        named
    }

    /// Its columns. A tree holds a list of rows, perhaps beside other values; or for each column a list, or a table by
    /// the rows' numbers.
    pub fn columns(self) -> Option<Columns> {
        let item = match self {
            Self::Sheet(columns) => return Some(columns),
            Self::Tree(item) => item,
        };
        let has_rows = |item: &&Item| matches!(&item.toml, Toml::Array(rows) if !rows.is_empty() && rows.iter().all(|row| row.table().is_ok()));
        let values = || item.table().into_iter().flat_map(|table| table.values()).map(|(_, item)| item);
        let only = values().find(has_rows).filter(|_| values().filter(has_rows).count() == 1);
        let mut columns = Columns::default();
        if let Some(list) = only.or(Some(&item).filter(has_rows)) {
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
            lists.sort_by_key(|(_, list)| list.span.range.start);
            let lists = lists.into_iter().filter_map(|(name, list)| Some((name.to_owned(), column(list)?)));
            let cells: Vec<_>;
            (columns.names, cells) = lists.take(MOST_COLUMNS).unzip();
            let row = |index| cells.iter().map(|column| column.get(index).cloned().unwrap_or_default()).collect();
            columns.rows = (0..cells.iter().map(Vec::len).max()?).map(row).collect();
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
            r#"a.b=0.5 l="[1, 2]" n="NaN" s="1""#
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
        let sheets = [
            (",auc,f1\n0,1,2\n", "auc=1 f1=2"),
            (",p,r\n0,1,2\n1,3,4\nmean,5,6\n", "0.p=1 0.r=2 1.p=3 1.r=4 mean.p=5 mean.r=6"),
            ("class,f1\n3,0.1\n7,0.2\n", "3.f1=0.1 7.f1=0.2"),
            ("set,metric,value\na,auc,1\nb,auc,2\n", "a.auc=1 b.auc=2"),
            ("split,epoch,loss\na,1,9\nb,1,8\na,2,7\nb,2,6\n", "a.epoch=2 a.loss=7 b.epoch=2 b.loss=6"),
            ("step,train,val\n1,9,\n1,,8\n2,7,\n", "step=2 train=7 val=8"),
            ("auc,0.9\nf1,0.4\n", "auc=0.9 f1=0.4"),
            (",0\nauc,0.9\n", "auc=0.9"),
            ("0.9\n", "value=0.9"),
            ("at,loss\n2027-01-01T10:00:00Z,9\n2027-01-01T10:01:00Z,4\n", r#"at="2027-01-01T10:01:00Z" loss=4"#),
            ("set;auc;f1\na;0,5;1\n  \nb;n/a;2\n", r#"a.auc=0.5 a.f1=1 b.auc="n/a" b.f1=2"#),
            ("auc\tf1\tset\n1\t2\ta\n3\t4\tb\n", "a.auc=1 a.f1=2 b.auc=3 b.f1=4"),
            ("a,b\n", ""),
            ("", ""),
        ];
        sheets.iter().for_each(|(text, expected)| assert_eq!(named("m.csv", text), *expected, "{text}"));
    }

    #[test]
    fn each_shape_of_plot_gives_its_columns_in_the_files_order() {
        let rows = r#"[{"step": 1, "loss": 9}, {"step": 2, "loss": 4}]"#;
        for text in [
            rows,
            &format!(r#"{{"best": 4, "log": {rows}}}"#),
            r#"{"step": {"9": 1, "10": 2}, "loss": {"9": 9, "10": 4}}"#,
            r#"{"step": [1, 2], "loss": [9, 4], "note": "x"}"#,
        ] {
            let Columns { names, rows } = Document::parse("p.json", text.as_bytes()).unwrap().columns().unwrap();
            let cells = Vec::from_iter(rows.iter().flatten().map(|cell| &*cell.text));
            assert_eq!((names.join(" "), cells.join(" ")), ("step loss".into(), "1 9 2 4".into()), "{text}");
        }
    }
}
