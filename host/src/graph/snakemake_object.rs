//! The `snakemake` object for a script in Python or R, so that a workflow that was ported can keep its scripts.
//!
//! The object has only those values of the config that the job is keyed on.

use super::rule_job::RuleJob;
use crate::action::PathList;
use crate::plugin::ValueView;
use crate::workflow::{Config, Language, ScriptObject, Side, Values, job_value, json_string};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use serde_json::Value;

/// Defines the object for `Rscript`, which reads this in the place of the user's profile, and then reads that.
const PROFILE: &str = r#"local({
  profiles <- c(PROFILE, ".Rprofile", "~/.Rprofile")
  if (nzchar(PROFILE)) Sys.setenv(R_PROFILE_USER = PROFILE) else Sys.unsetenv("R_PROFILE_USER")
  for (profile in utils::head(profiles[file.exists(profiles)], 1)) source(profile)
})
snakemake <- methods::setClass("Snakemake", where = globalenv(), slots = c(
  input = "list", output = "list", log = "list", params = "list", wildcards = "list", resources = "list",
  config = "list", threads = "numeric", rule = "character", scriptdir = "character", source = "function"
))("#;
/// An edit to a file that is no input would go unnoticed, so it is refused. A list of the inputs follows.
const SOURCE: &str = r#"source = (function(inputs) { force(inputs); function(file) {
  path <- normalizePath(file.path(snakemake@scriptdir, file), mustWork = TRUE)
  if (!path %in% inputs) stop("`", path, "` is no input of this job; add it to the rule's `param_files`", call. = FALSE)
  source(path, chdir = TRUE)
}})(normalizePath(mustWork = FALSE, c(character()"#;

/// Each has a name, which may be empty, and JSON.
type Items = Vec<(String, String)>;

fn config(config: &Config, object: &ScriptObject) -> Items {
    let read = config.values.root.iter().filter(|(key, _)| object.reads(key));
    read.map(|(key, (_, item))| (key.clone(), job_value(item).json)).collect()
}

/// What the object shows that is in the job's key by no other way.
pub fn keyed(job: RuleJob, of_module: &Config, object: &ScriptObject, resources: Vec<ValueView>) -> Vec<ValueView> {
    let resources = resources.into_iter().map(|resource| (format!("resources.{}", resource.name), resource.json));
    let values = config(of_module, object).into_iter().map(|(key, json)| (format!("config.{key}"), json));
    let all = resources.chain(values).chain([("rule".into(), json_string(&job.rule.name))]);
    all.map(|(name, json)| ValueView { name: format!("snakemake.{name}"), text: json[..].into(), json }).collect()
}

/// The files of one side, where those of a named list make one item.
fn files(job: RuleJob, side: Side) -> Items {
    let mut paths = job.files(side, None).into_iter().map(|file| json_string(&file.to_str_lossy()));
    let mut items = Items::new();
    for (name, length) in job.groups(side) {
        let own: Vec<_> = paths.by_ref().take(length.unwrap_or(1) as usize).collect();
        match (name, length) {
            (Some(name), Some(_)) => items.push((name.into(), format!("[{}]", own.join(", ")))),
            _ => items.extend(own.into_iter().map(|file| (name.unwrap_or_default().into(), file))),
        }
    }
    items
}

/// The file that describes the object to the script's interpreter. `profile` is the user's `R_PROFILE_USER`.
pub fn file(
    job: RuleJob,
    (of_module, object): (&Config, &ScriptObject),
    [params, resources]: [Vec<ValueView>; 2],
    profile: &str,
) -> PathList {
    let (text, named) = (
        |bytes: &[u8]| json_string(&bytes.to_str_lossy()),
        |all: Vec<ValueView>| all.into_iter().map(|value| (value.name, value.json)).collect(),
    );
    let lists: [(_, Items); 7] = [
        ("input", files(job, Side::Input)),
        ("output", files(job, Side::Output)),
        ("log", job.logs().map(|log| (String::new(), text(&log))).collect()),
        ("params", named(params)),
        ("wildcards", job.wildcards().map(|(name, value)| (name.into(), text(value))).collect()),
        ("resources", named(resources)),
        ("config", config(of_module, object)),
    ];
    let script = job.script().map(|(script, _)| job.workspace.absolute(job.path(script))).unwrap_or_default();
    let scalars = [
        ("threads", job.share.threads.to_string()),
        ("rule", json_string(&job.rule.name)),
        ("scriptdir", text(path::split(&script).0)),
    ];
    let (lines, variable): (Vec<String>, _) = match object.language {
        Language::Python => {
            let pair = |(name, json): &(String, String)| format!("[{}, {json}]", json_string(name));
            let lists =
                lists.map(|(key, items)| (key, format!("[{}]", Vec::from_iter(items.iter().map(pair)).join(", "))));
            let members = lists.into_iter().chain(scalars).map(|(key, json)| format!("\"{key}\": {json}"));
            (vec![format!("{{{}}}", Vec::from_iter(members).join(", "))], "OX_SNAKEMAKE_OBJECT")
        }
        Language::R => {
            let lists = lists.iter().map(|(key, items)| format!("{key} = {},", r_list(key, items)));
            let scalars = scalars.iter().map(|(key, json)| format!("{key} = {},", r_value(&parse(json))));
            let start = PROFILE
                .replace("(PROFILE", &format!("({}", json_string(profile)))
                .replace("= PROFILE", &format!("= {}", json_string(profile)));
            let inputs = job.inputs().map(|file| format!(", {}", text(&job.workspace.absolute(file))));
            let source = [SOURCE.into()].into_iter().chain(inputs).chain(["))))".into()]);
            ([start].into_iter().chain(lists).chain(scalars).chain(source).collect(), "R_PROFILE_USER")
        }
    };
    let file = format!("{}/snakemake", job.scratch()).into();
    PathList { file, paths: lines.into_iter().map(BString::from).collect(), variable: Some(variable) }
}

/// TOML has numbers that JSON lacks.
fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_else(|_| json.into())
}

/// As under Snakemake, each value is there by its position, and once more by its name.
fn r_list(key: &str, items: &Items) -> String {
    let values: Vec<_> = items.iter().map(|(name, json)| (name, parse(json))).collect();
    let is_flat = matches!(key, "input" | "output");
    let positional = values.iter().filter(|_| key != "config").flat_map(|(_, value)| match value {
        Value::Array(files) if is_flat => Vec::from_iter(files.iter().map(r_value)),
        value => vec![r_value(value)],
    });
    let named = values.iter().filter(|(name, _)| !name.is_empty()).map(|(name, value)| r_member(name, value));
    format!("list({})", Vec::from_iter(positional.chain(named)).join(", "))
}

fn r_member(name: &str, value: &Value) -> String {
    format!("{} = {}", json_string(name), r_value(value))
}

fn r_value(value: &Value) -> String {
    match value {
        Value::Null => "NULL".into(),
        Value::Bool(truth) => truth.to_string().to_uppercase(),
        Value::Number(number) if number.as_i64().is_some_and(|it| it.unsigned_abs() < 1 << 31) => format!("{number}L"),
        Value::Number(_) | Value::String(_) => value.to_string(),
        Value::Array(items) => {
            let is_vector =
                [Value::is_number, Value::is_string, Value::is_boolean].iter().any(|is| items.iter().all(is));
            format!(
                "{}({})",
                if is_vector { "c" } else { "list" },
                Vec::from_iter(items.iter().map(r_value)).join(", ")
            )
        }
        Value::Object(table) => {
            format!("list({})", Vec::from_iter(table.iter().map(|(name, it)| r_member(name, it))).join(", "))
        }
    }
}
