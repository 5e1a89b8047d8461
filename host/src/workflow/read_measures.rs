//! Reading a rule's `metrics` and `plots`.

use super::document::{Fields, Item, Toml};
use super::rule_context::RuleContext;
use super::{Axes, FileSpec, Files, Measure};
use crate::error::Result;
use crate::workspace::path;

const EXTENSIONS: [&str; 5] = ["json", "yaml", "yml", "csv", "tsv"];

/// Reads both keys. A file that is no output yet, and lies in none, becomes one that `{output}` leaves out.
pub fn read(fields: &Fields, outputs: &mut Vec<FileSpec>, context: &RuleContext) -> Vec<Measure> {
    let pattern = |item: &Item| {
        let pattern = context.pattern(item)?;
        let extension = path::extension(pattern.to_string().as_bytes()).to_ascii_lowercase();
        let is_known = EXTENSIONS.iter().any(|known| known.as_bytes() == extension);
        let unknown = || item.error("its name does not say what kind of file it is");
        is_known.then_some(pattern).ok_or_else(|| unknown().hint("end it in `.json`, `.yaml`, `.csv` or `.tsv`"))
    };
    let measure = |item: &Item, plot| Ok(Measure { pattern: pattern(item)?, plot, span: item.span.clone() });
    let plot = |item: &Item| -> Result<_> {
        let Toml::Table(_) = item.toml else { return measure(item, Some(Axes::default())) };
        let fields = Fields::of(item, context.problems)?;
        let axes = Axes { x: fields.get("x", Item::string), y: fields.get("y", Item::strings).unwrap_or_default() };
        fields.require("path", |item| measure(item, Some(axes)))
    };
    let mut all = fields.get("metrics", |item| item.each(|item| measure(item, None))).unwrap_or_default();
    all.extend(fields.get("plots", |item| item.each(plot)).unwrap_or_default());
    let is_hidden = !outputs.is_empty();
    for Measure { pattern, span, .. } in &all {
        let text = pattern.to_string();
        if outputs.iter().all(|output| path::below(output.pattern().to_string().as_bytes(), text.as_bytes()).is_none())
        {
            let materialize = outputs.first().and_then(|output| output.materialize);
            outputs.push(FileSpec { is_hidden, materialize, ..FileSpec::new(Files::Pattern(pattern.clone()), span) });
        }
    }
    all
}
