//! A guard means the same as an expression, as a table, and by plain logic. Any other text is read or refused.
#![no_main]

use ox_fuzz::Dice;
use ox_fuzz::action::JobValue;
use ox_fuzz::error::{Result, Source};
use ox_fuzz::workflow::Site;
use ox_fuzz::workflow::config_tree::ConfigTree;
use ox_fuzz::workflow::document::{self, Problems};
use ox_fuzz::workflow::guard::{Facts, Guard, Scope};
use ox_fuzz::workflow::lookup::{Lookup, Sources};
use ox_fuzz::workspace::Workspace;

const WILDCARDS: [&str; 2] = ["a", "b"];
const LIST: [&str; 2] = ["x", "and"];

fn toml(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\x7f', r"\u007f")
}

struct Job<'a>(&'a [String; 2]);

impl Facts for Job<'_> {
    fn field(&self, name: &str) -> &[u8] {
        self.0[usize::from(name == WILDCARDS[1])].as_bytes()
    }
    fn look_up(&mut self, _: &Lookup) -> Result<JobValue> {
        Ok(JobValue::default())
    }
    fn is_listed(&mut self, _: &str, value: &[u8]) -> Result<bool> {
        Ok(LIST.iter().any(|item| item.as_bytes() == value))
    }
    fn workspace(&self) -> &Workspace {
        &ox_fuzz::invocation().workspace
    }
}

fn holds(when: &str, values: &[String; 2]) -> Result<bool> {
    let (config, wildcards, problems) = (ConfigTree::default(), WILDCARDS.map(String::from), Problems::default());
    let sources = Sources { wildcards: &wildcards, ..Sources::of(&config) };
    let site = Site { invocation: ox_fuzz::invocation(), root: b"/ws", base: b".", sources };
    let file = document::parse(Source::new("test", format!("when = {when}")))?;
    let scope = Scope { is_for_rows: false, lists: &[&"list".into()], site, problems: &problems };
    Guard::read(&file.table()?["when"].1, scope)?.holds(&mut Job(values))
}

struct Test {
    expression: String,
    /// How tightly the expression binds: `or` is 0, `and` is 1, and the rest is 2.
    rank: usize,
    table: String,
    truth: bool,
}

impl Test {
    fn at_rank(&self, rank: usize) -> String {
        if self.rank < rank { format!("({})", self.expression) } else { self.expression.clone() }
    }
}

fn value(dice: &mut Dice) -> String {
    match dice.pick(&["x", "y", "and", "not", "]", "", "?"]) {
        "?" => dice.text().replace(['\'', '{'], "").trim_start_matches('@').into(),
        word => word.into(),
    }
}

fn test(dice: &mut Dice, values: &[String; 2], depth: usize) -> Test {
    let (index, is_negated, space) = (dice.below(2), dice.flag(), dice.pick(&[" ", "", "\n\t"]));
    let (field, actual, not) = (WILDCARDS[index], &values[index], if is_negated { "not_" } else { "" });
    let leaf = |expression, table, truth: bool| Test { expression, rank: 2, table, truth: truth != is_negated };
    match dice.below(if depth < 4 { 5 } else { 2 }) {
        0 => {
            let (value, sign) = (value(dice), if is_negated { "!=" } else { "==" });
            let table = format!("{{ op = '{not}eq', field = '{field}', value = {} }}", toml(&value));
            leaf(format!("wildcards.{field}{space}{sign}{space}'{value}'"), table, value == *actual)
        }
        1 => {
            let (plain, list) = (dice.up_to(3, value), dice.flag().then_some("@list"));
            let written = Vec::from_iter(plain.iter().map(|value| format!("'{value}'")).chain(list.map(String::from)));
            let items = Vec::from_iter(plain.iter().map(String::as_str).chain(list).map(toml)).join(",");
            leaf(
                format!("{field} {}in{space}[{}]", not.replace('_', " "), written.join(&format!(",{space}"))),
                format!("{{ op = '{not}in', field = '{field}', values = [{items}] }}"),
                plain.contains(actual) || (list.is_some() && LIST.contains(&&**actual)),
            )
        }
        2 => {
            let inner = test(dice, values, depth + 1);
            let table = format!("{{ op = 'not', condition = {} }}", inner.table);
            Test { expression: format!("not {}", inner.at_rank(2)), rank: 2, table, truth: !inner.truth }
        }
        kind => {
            let ([left, right], rank) = ([(); 2].map(|()| test(dice, values, depth + 1)), kind - 3);
            let (op, truth) = [("or", left.truth || right.truth), ("and", left.truth && right.truth)][rank];
            let table = format!("{{ op = '{op}', conditions = [{}, {}] }}", left.table, right.table);
            Test {
                expression: format!("{}{space}{op} {}", left.at_rank(rank), right.at_rank(rank)),
                rank,
                table,
                truth,
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut dice = Dice(data);
    let (text, values) = (dice.text(), [value(&mut dice), value(&mut dice)]);
    let _ = holds(&text, &values);
    if let Ok(truth) = holds(&toml(&text), &values) {
        match holds(&toml(&format!("not ({text})")), &values) {
            Ok(negated) => assert_ne!(negated, truth),
            Err(error) => assert!(error.message.contains("nesting"), "{error}"),
        }
    }
    let Test { expression, table, truth, .. } = test(&mut dice, &values, 0);
    assert_eq!(holds(&toml(&expression), &values).unwrap(), truth, "{expression}");
    assert_eq!(holds(&table, &values).unwrap(), truth, "{table}");
});
