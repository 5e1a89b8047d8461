//! The tools that list a manifest's rules, targets, commands and inputs.

use super::words::{Context, Step, Words, edges_behind, traverse};
use crate::action::PathId;
use crate::error::{Error, Result};
use crate::limits;
use crate::ninja::manifest::{Dynamic, Edge, Manifest, quote};
use crate::ninja::targets::suggestion;
use bstr::ByteSlice;
use foldhash::HashSet;
use std::collections::BTreeSet;

pub fn rules(context: &mut Context, words: &Words) -> Result<()> {
    let manifest = context.manifest();
    for rule in manifest.top_rules() {
        match manifest.description_of(rule).filter(|_| words.has('d')) {
            Some(description) => context.line(&[&rule.name, b": ", &description]),
            None => context.line(&[&rule.name]),
        }
    }
    Ok(())
}

pub fn targets(context: &mut Context, words: &Words) -> Result<()> {
    let manifest = context.manifest();
    let rule_of = |edge: &Edge| &manifest.rules[edge.rule].name;
    match Vec::from_iter(words.names.iter().map(|name| &name[..]))[..] {
        [] | [b"depth"] => return tree(context, 1),
        [b"depth", depth, ..] => {
            return tree(context, depth.to_str().ok().and_then(|text| text.parse().ok()).unwrap_or(0));
        }
        [b"all", ..] => {
            let outputs =
                manifest.edges.iter().flat_map(|edge| edge.outputs().iter().map(move |output| (*output, edge)));
            outputs.for_each(|(output, edge)| context.line(&[&manifest.paths[output], b": ", rule_of(edge)]));
        }
        [b"rule"] | [b"rule", b"", ..] => {
            let sources =
                manifest.edges.iter().flat_map(Edge::inputs).filter(|input| manifest.producer(**input).is_none());
            sources.for_each(|source| context.line(&[&manifest.paths[*source]]));
        }
        [b"rule", name, ..] => {
            let outputs = manifest.edges.iter().filter(|edge| rule_of(edge) == name).flat_map(Edge::outputs);
            BTreeSet::from_iter(outputs.map(|output| &manifest.paths[*output]))
                .iter()
                .for_each(|path| context.line(&[path]));
        }
        [mode, ..] => {
            let hint = suggestion(mode, ["rule", "depth", "all"].into_iter().map(str::as_bytes));
            return Err(Error::invalid(format!("unknown target tool mode '{}'{hint}", mode.as_bstr())));
        }
    }
    Ok(())
}

/// Lists the roots, and what is behind them down to a depth. Zero sets no limit.
fn tree(context: &mut Context, depth: usize) -> Result<()> {
    let manifest = context.manifest();
    let mut open = Vec::from_iter(manifest.roots()?.into_iter().rev().map(|root| (root, 0)));
    while let Some((path, level)) = open.pop() {
        // Edges may lead in a circle.
        limits::CHAIN.check(level)?;
        context.write(&[&b"  ".repeat(level), &manifest.paths[path]]);
        if let Some(edge) = manifest.producer(path).map(|edge| &manifest.edges[edge]) {
            context.write(&[b": ", &manifest.rules[edge.rule].name]);
            open.extend(edge.inputs().iter().rev().filter(|_| level + 1 != depth).map(|input| (*input, level + 1)));
        }
        context.line(&[]);
    }
    Ok(())
}

pub fn commands(context: &mut Context, words: &Words) -> Result<()> {
    let (manifest, targets, mut seen) = (context.manifest(), context.targets(words)?, HashSet::default());
    let edges = match words.has('s') {
        true => {
            targets.iter().filter_map(|target| manifest.producer(*target)).filter(|edge| seen.insert(*edge)).collect()
        }
        false => edges_behind(manifest, &targets),
    };
    let mut edges = edges.into_iter().map(|edge| &manifest.edges[edge]).filter(|edge| !edge.is_phony());
    edges.try_for_each(|edge| manifest.command(edge).map(|command| context.line(&[&command])))
}

/// The files behind the targets, each after those that it is made from.
fn inputs_behind<'m>(manifest: &'m Manifest, targets: &[PathId]) -> Vec<&'m [u8]> {
    let direct =
        targets.iter().filter_map(|target| manifest.producer(*target)).flat_map(|edge| manifest.edges[edge].inputs());
    let steps = traverse(&Dynamic::new(manifest), &Vec::from_iter(direct.copied())).into_iter();
    let paths = steps.filter_map(|step| if let Step::Leave(path, _) = step { Some(path) } else { None });
    let is_file = |path: &PathId| manifest.producer(*path).is_none_or(|edge| !manifest.edges[edge].is_phony());
    paths.filter(is_file).map(|path| &manifest.paths[path]).collect()
}

fn line_end(words: &Words) -> &'static [u8] {
    if words.has('0') { b"\0" } else { b"\n" }
}

pub fn inputs(context: &mut Context, words: &Words) -> Result<()> {
    let spell = |path: &[u8]| {
        let mut spelled = Vec::new();
        if words.has('E') {
            spelled.extend(path)
        } else {
            quote(path, &mut spelled)
        }
        spelled
    };
    let mut all = Vec::from_iter(inputs_behind(context.manifest(), &context.targets(words)?).into_iter().map(spell));
    if !words.has('d') {
        all.sort();
    }
    all.iter().for_each(|path| context.write(&[path, line_end(words)]));
    Ok(())
}

pub fn multi_inputs(context: &mut Context, words: &Words) -> Result<()> {
    let (manifest, delimiter) = (context.manifest(), words.value('d').map_or(&b"\t"[..], |text| text));
    for target in context.targets(words)? {
        let inputs = inputs_behind(manifest, &[target]).into_iter();
        inputs.for_each(|input| context.write(&[&manifest.paths[target], delimiter, input, line_end(words)]));
    }
    Ok(())
}
