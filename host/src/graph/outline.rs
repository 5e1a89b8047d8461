//! The graph of rules, from their patterns alone. It needs no files and no lists, so it is only an outline: guards
//! and priorities decide later which of its edges a job really has.

use super::Index;
use crate::action::RuleId;
use crate::error::Result;
use crate::workflow::Workflow;
use crate::workspace::path;
use foldhash::HashMap;
use std::collections::BTreeSet;

/// Each rule that feeds another, with that other.
pub fn rule_edges(workflow: &Workflow) -> Result<BTreeSet<(RuleId, RuleId)>> {
    let (index, mut by_shape, mut edges) = (Index::new(workflow)?, HashMap::<_, Vec<_>>::default(), BTreeSet::new());
    for (id, rule) in workflow.rules.iter().enumerate() {
        rule.outputs.iter().for_each(|output| by_shape.entry(output.pattern().to_glob()).or_default().push(id));
    }
    for (id, rule) in workflow.rules.iter().enumerate() {
        let mut producers: Vec<_> = rule.needs.iter().map(|(needed, _)| *needed).collect();
        for pattern in rule.inputs.iter().map(|input| input.pattern()) {
            let text = pattern.to_string();
            let paths = path::with_ancestors(text.as_bytes());
            match by_shape.get(&pattern.to_glob()) {
                Some(rules) => producers.extend(rules),
                None => producers.extend(paths.flat_map(|path| index.candidates(path)).map(|found| found.rule)),
            }
        }
        edges.extend(producers.into_iter().filter(|&producer| producer != id).map(|producer| (producer, id)));
    }
    Ok(edges)
}
