//! Each key of the schema, in each place where it may stand, changes what `ox` does or draws a message.
//!
//! A case tells a story, which is a shell script, once with its key and once without. All that `ox` prints and all that
//! it leaves in the workspace is compared. Each story is also told twice without a key, to show that nothing else differs.

mod rule_keys;
mod table_keys;

use crate::support::{Workspace, binary, repository};
use regex::Regex;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

/// The keys that are there for readers, and of which the manual says so.
const NOTES: [&str; 4] = ["$schema", "ox_version", "format_version", "reproducibility"];

/// Where one of the schema's tables may stand.
struct Place {
    /// A JSON pointer to the table in the schema.
    table: &'static str,
    /// `@` stands for the table's keys. A line `--- PATH` starts another file.
    workflow: &'static str,
    /// The keys that the table has in every case, as `key = value; key = value`.
    base: &'static str,
    cases: &'static [Case],
    /// The keys that draw a message from `ox lint` and `ox run` here; after `all but`, those that draw none.
    reported: &'static str,
}

/// The key with its value; other keys that it needs, or its own with another value; and the story.
struct Case(&'static str, &'static str, &'static str);

const RUN: &str = "ox run :r -j1";
const PLAN: &str = "ox plan :r --json";
const RULES: &str = "ox plan --level rules";
/// The workflow as it is without the key runs first.
const RERUN: &str = "cp -R . ../with; cp -R ../without/. .; ox run :r; cp -R ../with/. .; ox run :r";
const CHANGE: &str = "ox run :r; echo 2 >> extra; echo >> ../bin/tool; WALK=2 ox run :r";
const RESTORE: &str = "ox run :r; rm -f out.json m/out.json; ox run :r";
const FAIL: &str = "touch fail; ox run :r";
const SUBMIT: &str = "ox run :r --executor slurm";

/// What the jobs call. It notes each call, and prints the workspace's path.
const WORK: &str = r#"#!/bin/bash
[ -e ROOT/hang ] && [ "$1" != other ] && exec sleep infinity
echo "$PWD $*" ${MAKEFLAGS:+jobserver} $(env | grep -E '^(WALK|WRAPPED|OMP_NUM_THREADS|CUDA_VISIBLE_DEVICES)=' | sort) >> ROOT/../seen
[ -e ROOT/fail ] && exit 1
cat ROOT/extra > /dev/null
echo 'out.json: extra' > ROOT/deps
echo '"ROOT"'
"#;

const FILES: &str = r#"
mkdir -p sub m ../bin ../remote
for folder in . m; do
  echo 1 > $folder/in; echo 1 > $folder/extra
  echo 'work > "$1"' > $folder/job.sh
  printf 'import subprocess\ndef job(*a, **k): return subprocess.check_output("work").decode()\n' > $folder/steps.py
  printf 'def other(*a, **k): return 1\n' >> $folder/steps.py
  echo '{"scripts": {"lint": "work"}}' > $folder/package.json
  echo 'word: a' > $folder/a.yaml; printf 'word: b\nrest: 1\n' > $folder/b.yaml
  echo 'rule.more.shell = "work"' > $folder/more.toml
  printf 'n,m\n1,3\n2,4\n' > $folder/a.csv; printf 'n,m\n5,6\n' > $folder/b.csv
done
mkdir empty m/empty; touch empty/Oxymakefile.toml m/empty/Oxymakefile.toml
printf 'n,m\n1,3\n%%2,4\n\351,5\n' > odd.csv
printf '[A]\nn,m\n1,3\n\n[B]\nn,m\n2,4\n' > sections.csv
sed "s|ROOT|$PWD|g" ../work > ../bin/work
printf '#!/bin/sh\necho tool\n' > ../bin/tool
printf '#!/bin/sh\nprintf "%%s\\n" "$@" | grep -E "^--(partition|account|qos|nice)" >> %s\nexit 1\n' "$PWD/../seen" > ../bin/sbatch
for program in uv conda docker apptainer singularity nix; do printf '#!/bin/sh\necho no %s "$@" >&2; exit 1\n' $program > ../bin/$program; done
chmod +x ../bin/*
"#;

fn fields(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split("; ").filter_map(|field| field.split_once(" = "))
}

impl Place {
    /// The text of its files, where the table has these keys over those of `base`.
    fn with(&self, keys: &[&str]) -> String {
        let all: BTreeMap<_, _> = [&self.base].into_iter().chain(keys).flat_map(|text| fields(text)).collect();
        let lines = Vec::from_iter(all.iter().map(|(key, value)| format!("{key} = {value}")));
        self.workflow.replace('@', &lines.join(if self.workflow.contains("@ }") { ", " } else { "\n" }))
    }

    fn is_reported(&self, key: &str) -> bool {
        self.reported.split(' ').any(|word| word == key) != self.reported.starts_with("all but")
    }
}

/// All that happens in a story, but for times, the workspace's path, and quotations from the workflow.
fn tell(story: &str, workflow: &str, without: &str) -> String {
    let ws = Workspace::new("");
    for (folder, text) in [(".", workflow), ("../without", without)] {
        for file in format!("Oxymakefile.toml\n{text}").split("\n--- ") {
            let (path, text) = file.split_once('\n').unwrap();
            ws.write(format!("{folder}/{path}"), text);
        }
    }
    ws.write("../work", WORK);
    ws.sh(FILES);
    for kind in ["executor", "validator"] {
        let plugin = repository(&format!("tests/plugins/fixtures/{kind}.wasm"));
        std::os::unix::fs::symlink(plugin, ws.outside(format!("{kind}.wasm"))).unwrap();
    }
    if workflow.contains("probe.wasm") {
        std::os::unix::fs::symlink(crate::plugins::build::guest("probe"), ws.outside("probe.wasm")).unwrap();
    }
    let script = format!(
        "ox() {{ timeout 120 \"$OX\" \"$@\" 2>&1; echo \"exit $?\"; }}; PATH=$PWD/../bin:$PATH; {story}\n\
         touch ../seen; cat ../seen; find . -name .oxymake -prune -o -name __pycache__ -prune -o -printf '%p %y\\n' | sort"
    );
    let output = ws.command("bash").args(["-c", &script]).env("OX", binary()).env("WALK", "1").output().unwrap();
    let told = String::from_utf8_lossy(&output.stdout).replace(ws.outside("").to_str().unwrap(), "");
    let noise = Regex::new(r"(?m)^ *\d* \|.*\n|\.toml:\d+(:\d+)?| *\d+\.\d+s").unwrap();
    noise.replace_all(&told, "").into_owned()
}

fn walk(places: &[Place]) {
    let (mut controls, mut steady, mut faults) = (BTreeMap::new(), BTreeSet::new(), Vec::new());
    for (place, Case(field, beside, story)) in places.iter().flat_map(|it| it.cases.iter().map(move |case| (it, case)))
    {
        let (with, without) = (place.with(&[beside, field]), place.with(&[beside]));
        let (key, _) = fields(field).next().unwrap();
        if place.is_reported(key) {
            let told = tell(
                "ox lint | grep -c -e ^warning -e ^error; ox run -n | grep -c -e ^warning -e ^error",
                &with,
                &with,
            );
            faults.extend(
                told.lines()
                    .take(2)
                    .any(|count| count == "0")
                    .then(|| format!("=== `{key}` draws no message in\n{with}")),
            );
            continue;
        }
        let before = controls.entry((without.clone(), story)).or_insert_with(|| tell(story, &without, &without));
        if steady.insert(story) {
            assert_eq!(tell(story, &without, &without), *before, "`{story}` differs from time to time for\n{without}");
        }
        let after = tell(story, &with, &without);
        let is_new = |text: &&str| after.matches(text).count() > before.matches(text).count();
        let refusal = ["unknown key", "has no effect", "error: expected", "invalid TOML"].into_iter().find(is_new);
        let fault = refusal.or((after == *before).then_some("changes nothing"));
        faults.extend(fault.map(|fault| format!("=== `{key}`: {fault}, in\n{with}\n$ {story}\n{after}")));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// The pointers to the tables that have keys of their own, each with those keys.
fn tables(schema: &Value, pointer: &str, into: &mut BTreeMap<String, BTreeSet<String>>) {
    if let Some(keys) = schema.get("properties").and_then(Value::as_object) {
        into.insert(pointer.into(), keys.keys().filter(|key| !NOTES.contains(&key.as_str())).cloned().collect());
    }
    let members = schema.as_object().into_iter().flatten().map(|(key, value)| (key.clone(), value));
    let items = schema.as_array().into_iter().flatten().enumerate().map(|(index, value)| (index.to_string(), value));
    members.chain(items).for_each(|(step, value)| tables(value, &format!("{pointer}/{step}"), into));
}

#[test]
fn each_table_of_the_schema_has_a_place_and_each_place_a_case_for_each_key() {
    let mut all = BTreeMap::new();
    tables(&Workspace::new("").ox("schema").json(), "", &mut all);
    let places = || rule_keys::PLACES.iter().chain(table_keys::PLACES);
    assert_eq!(BTreeSet::from_iter(places().map(|place| place.table)), all.keys().map(String::as_str).collect());
    for place in places() {
        let keys = place.cases.iter().flat_map(|case| fields(case.0)).map(|(key, _)| key.to_owned());
        assert_eq!(BTreeSet::from_iter(keys), all[place.table], "{}", place.workflow);
    }
}

#[test]
fn each_key_of_a_rule_acts_or_is_reported() {
    walk(rule_keys::PLACES);
}

#[test]
fn each_key_of_the_other_tables_acts_or_is_reported() {
    walk(table_keys::PLACES);
}
