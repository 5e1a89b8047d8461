//! What the interpreter is sent: triples of section, name and value, each field ended by a NUL.

use ox_plugin_sdk::{Job, Result, Rule};

pub const BOOT: &str = include_str!("boot.py");

macro_rules! modules {
    ($($name:literal)*) => {
        [("_ox", include_str!("_ox/__init__.py")), $((concat!("_ox.", $name), include_str!(concat!("_ox/", $name, ".py")))),*]
    };
}

const MODULES: &[(&str, &str)] = &modules!(
    "call" "effects" "failure" "finder" "fingerprint" "forks" "formats" "losses" "names" "normal" "order" "packages"
    "plain" "program" "reach" "request" "safe_pickle" "snakemake_object" "snapshot" "source" "tables" "worker"
);

pub struct Request(Vec<u8>);

impl Request {
    /// `handler` is the module of `_ox` that serves it.
    pub fn new(handler: &str, rule: &Rule) -> Self {
        let mut request = Self(Vec::new());
        MODULES.iter().for_each(|(name, source)| request.add("module", name, source));
        request.add("boot", "", BOOT);
        request.add("handler", "", handler);
        request.add("mode", "", &rule.mode);
        request.add("source", "", &rule.source);
        request.add("base", "", &rule.base);
        request
    }

    pub fn for_job(rule: &Rule, job: &dyn Job) -> Result<Self> {
        let is_call = rule.mode == "call";
        let mut request = Self::new(if is_call { "call" } else { "program" }, rule);
        request.add("snapshot", "", job.note("snapshot").unwrap_or_default());
        request.add("workspace", "", job.workspace());
        request.add("reads", "", job.reads_file());
        request.add("code", &job.id(), job.code());
        for (side, files, groups) in
            [("input", job.inputs(), job.input_groups()), ("output", job.outputs(), job.output_groups())]
        {
            for file in files {
                request.add(side, file.name.as_deref().unwrap_or_default(), &file.path);
                let origin = if file.format.is_some() { "stated" } else { "" };
                request.add(&format!("{side}-format"), origin, file.format.unwrap_or_default());
            }
            for group in groups {
                let shape = group.list_length.map_or("one".into(), |length| length.to_string());
                request.add(&format!("{side}-group"), &group.name.unwrap_or_default(), shape);
            }
        }
        for param in job.params() {
            request.add("param", &param.name, if is_call { param.json.as_bytes() } else { &param.text });
        }
        rule.settings.iter().for_each(|setting| request.add("setting", &setting.name, &setting.json));
        job.resources().iter().for_each(|resource| request.add("resource", &resource.name, &resource.json));
        job.wildcards().iter().for_each(|(name, value)| request.add("wildcard", name, value));
        job.logs().iter().for_each(|path| request.add("log", "", path));
        Ok(request)
    }

    pub fn add(&mut self, section: &str, name: &str, value: impl AsRef<[u8]>) {
        for field in [section.as_bytes(), name.as_bytes(), value.as_ref()] {
            self.0.extend_from_slice(field);
            self.0.push(0);
        }
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }
}

/// The interpreter answers in the same form.
pub fn triples(answer: &[u8]) -> impl Iterator<Item = [&[u8]; 3]> {
    let mut fields = answer.split(|&byte| byte == 0);
    std::iter::from_fn(move || Some([fields.next()?, fields.next()?, fields.next()?]))
}
