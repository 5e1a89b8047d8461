//! The tools that show how paths and edges hang together.

use super::words::{Context, Step, Words, traverse};
use crate::action::PathId;
use crate::error::{Error, Result};
use bstr::ByteSlice;

pub fn query(context: &mut Context, words: &Words) -> Result<()> {
    if words.names.is_empty() {
        return Err(Error::invalid("expected a target to query"));
    }
    let (manifest, edges) = (context.manifest(), context.with_dyndeps());
    for target in context.targets(words)? {
        let mut list = |heading: &[u8], items: Vec<(&str, PathId)>, shows_empty: bool| {
            if shows_empty || !items.is_empty() {
                context.line(&[heading]);
                items.into_iter().for_each(|(sign, path)| context.line(&[b"    ", sign.as_bytes(), edges.path(path)]));
            }
        };
        list(&[edges.path(target), b":".as_bstr()].map(|text| &**text).concat(), Vec::new(), true);
        if let Some(id) = edges.producer(target) {
            let edge = &manifest.edges[id];
            let explicit = edge.explicit_inputs().iter().map(|path| ("", *path));
            let others = edges
                .implicit_inputs(id)
                .map(|path| ("| ", path))
                .chain(edge.order_only_inputs().iter().map(|path| ("|| ", *path)));
            list(&[b"  input: ", &manifest.rules[edge.rule].name[..]].concat(), explicit.chain(others).collect(), true);
            list(b"  validations:", edge.validations().iter().map(|path| ("", *path)).collect(), false);
        }
        // An edge that names the path twice is listed twice.
        let outputs = |times: &dyn Fn(usize) -> usize| {
            let named = (0..manifest.edges.len()).flat_map(|id| std::iter::repeat_n(id, times(id)));
            named.flat_map(|id| edges.outputs(id)).map(|path| ("", path)).collect()
        };
        list(b"  outputs:", outputs(&|id| edges.inputs(id).filter(|input| *input == target).count()), true);
        let validated = outputs(&|id| manifest.edges[id].validations().iter().filter(|path| **path == target).count());
        list(b"  validation for:", validated, false);
    }
    Ok(())
}

pub fn graph(context: &mut Context, words: &Words) -> Result<()> {
    let (manifest, edges, targets) = (context.manifest(), context.with_dyndeps(), context.targets(words)?);
    let (node, mut drawn) = (|path: PathId| format!("\"0x{:x}\"", 2 * path.index()), foldhash::HashSet::default());
    context.line(&[b"digraph ninja {\nrankdir=\"LR\"\nnode [fontsize=10, shape=box, height=0.25]\nedge [fontsize=10]"]);
    for step in traverse(&edges, &targets) {
        let Step::Enter(path) = step else { continue };
        context.line(&[
            node(path).as_bytes(),
            b" [label=\"",
            &edges.path(path).replace("\\", "/").replace("\"", "\\\""),
            b"\"]",
        ]);
        let Some(id) = edges.producer(path).filter(|id| drawn.insert(*id)) else { continue };
        let (rule, inputs) = (&manifest.rules[manifest.edges[id].rule].name, Vec::from_iter(edges.inputs(id)));
        let (own, real) = (format!("\"0x{:x}\"", 2 * id + 1), edges.real_inputs(id).count());
        let lines = match (&inputs[..], edges.outputs(id).count()) {
            ([input], 1) => vec![format!("{} -> {} [label=\" {rule}\"]", node(*input), node(path))],
            _ => {
                let outputs = edges.outputs(id).map(|output| format!("{own} -> {}", node(output)));
                let style = |position| if position < real { "" } else { " style=dotted" };
                let inputs = inputs
                    .iter()
                    .zip(0..)
                    .map(|(input, at)| format!("{} -> {own} [arrowhead=none{}]", node(*input), style(at)));
                [format!("{own} [label=\"{rule}\", shape=ellipse]")].into_iter().chain(outputs).chain(inputs).collect()
            }
        };
        lines.iter().for_each(|line| context.line(&[line.as_bytes()]));
    }
    context.line(&[b"}"]);
    Ok(())
}
