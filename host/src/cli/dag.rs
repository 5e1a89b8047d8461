//! `ox dag`: the graph of rules, for Graphviz, Mermaid or a script.

use super::flags::{JsonFlag, WorkflowArgs};
use super::output;
use crate::error::Result;
use crate::graph::rule_edges;
use crate::store::Access;
use serde_json::json;

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// The language to draw it in
    #[arg(long, value_enum, default_value = "dot")]
    format: Format,
    /// Accepted for OxyMake's scripts; it has no effect
    #[arg(long, hide = true)]
    group_by: Option<String>,
    #[command(flatten)]
    json: JsonFlag,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "text")]
    Dot,
    Mermaid,
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open(Access::Read)?;
    let names = project.rule_names()?;
    let edges = match &project.snakefile {
        Some(snakefile) => snakefile.outline(|_, edges| edges.iter().copied().collect()),
        None => rule_edges(&project.workflow)?,
    };
    match args.format {
        _ if args.json.is_set => {
            let edges: Vec<_> =
                edges.iter().map(|&(from, to)| json!({ "from": names[from], "to": names[to] })).collect();
            output::json(&json!({ "nodes": names, "edges": edges }));
        }
        Format::Dot => {
            // A quoted string of Rust's is one of DOT's too.
            output::line("digraph workflow {\n  rankdir=LR;\n  node [shape=box];");
            output::lines(names.iter().map(|name| format!("  {name:?};")));
            output::lines(edges.iter().map(|&(from, to)| format!("  {:?} -> {:?};", names[from], names[to])));
            output::line("}");
        }
        Format::Mermaid => {
            output::line("graph LR");
            output::lines(names.iter().enumerate().map(|(id, name)| format!("  r{id}[\"{}\"]", for_mermaid(name))));
            output::lines(edges.iter().map(|(from, to)| format!("  r{from} --> r{to}")));
        }
    }
    Ok(())
}

fn for_mermaid(name: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-: ".contains(c);
    name.chars().map(|c| if is_plain(c) { c.to_string() } else { format!("#{};", c as u32) }).collect()
}
