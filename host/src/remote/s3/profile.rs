//! The settings of AWS's tools: variables, and the profiles in `~/.aws`.

use crate::invocation::Invocation;
use crate::limits;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A setting below another is named like `s3.addressing_style`.
pub type Profile = BTreeMap<String, String>;

pub struct Settings {
    pub invocation: Arc<Invocation>,
    /// The name of the chosen profile.
    pub name: String,
    /// By headings such as `profile work` and `services local`.
    sections: BTreeMap<String, Profile>,
}

/// Reads a file as Python's `configparser` does: a line that is indented further than a key's belongs to that key.
fn parse(text: &str, heading: fn(&str) -> String, into: &mut BTreeMap<String, Profile>) {
    let (mut section, mut outer) = (String::new(), None::<(usize, String)>);
    for line in text.trim_start_matches('\u{feff}').lines() {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.rsplit_once(']')) {
            (section, outer) = (heading(name.trim()), None);
            into.entry(section.clone()).or_default();
        } else if let Some((key, value)) = line.split_once(['=', ':']).filter(|_| !line.starts_with(['#', ';'])) {
            let mut key = key.trim().to_lowercase();
            match &outer {
                Some((depth, above)) if indent > *depth => key = format!("{above}.{key}"),
                _ => outer = Some((indent, key.clone())),
            }
            into.entry(section.clone()).or_default().insert(key, value.trim().into());
        }
    }
}

impl Settings {
    pub fn read(invocation: &Arc<Invocation>) -> Result<Self, String> {
        let (variables, mut sections) = (&invocation.variables, BTreeMap::new());
        let in_config = |name: &str| match name {
            "default" => "profile default".into(),
            "DEFAULT" => "shared".into(),
            _ => shlex::split(name).unwrap_or_default().join(" "),
        };
        type Heading = fn(&str) -> String;
        let files: [(_, _, Heading); 4] = [
            ("AWS_CONFIG_FILE", "~/.aws/config", in_config),
            ("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials", |name| {
                if name == "DEFAULT" { "shared".into() } else { format!("profile {name}") }
            }),
            ("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials", |name| format!("credentials {name}")),
            ("BOTO_CONFIG", "~/.boto", |name| format!("boto {name}")),
        ];
        for (variable, usual, heading) in files {
            let file = variables.text(variable).unwrap_or(usual).replacen("${HOME}", "~", 1).replacen("$HOME", "~", 1);
            let file = variables.expand_home(&file);
            if std::fs::metadata(&file).is_ok_and(|found| found.is_file()) {
                let whole = std::path::absolute(&file).unwrap_or(file.into());
                let text = invocation.workspace.read_whole(crate::workspace::path::bytes(&whole), limits::PACKAGE);
                parse(&String::from_utf8_lossy(&text.map_err(|error| error.to_string())?), heading, &mut sections);
            }
        }
        let shared = sections.remove("shared").unwrap_or_default();
        for profile in sections.values_mut() {
            shared.iter().for_each(|(key, value)| _ = profile.entry(key.clone()).or_insert_with(|| value.clone()));
        }
        let chosen = ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"]
            .iter()
            .find_map(|name| variables.text(name).filter(|it| !it.is_empty()));
        let this = Self { invocation: invocation.clone(), name: chosen.unwrap_or("default").into(), sections };
        let has_keys = this.variable(&["AWS_ACCESS_KEY_ID"]).is_some();
        match this.profile(&this.name) {
            None if this.name != "default" && !has_keys => Err(format!("there is no AWS profile `{}`", this.name)),
            _ => Ok(this),
        }
    }

    pub fn profile(&self, name: &str) -> Option<&Profile> {
        self.section(&format!("profile {name}"))
    }

    /// The file of credentials alone has the headings `credentials NAME`, and `~/.boto` has `boto NAME`.
    pub fn section(&self, heading: &str) -> Option<&Profile> {
        self.sections.get(heading)
    }

    /// The first of these variables that is set.
    pub fn variable(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.invocation.variables.text(name).filter(|text| !text.is_empty()))
    }

    /// The first of these variables, or else this key of the chosen profile.
    pub fn get(&self, variables: &[&str], key: &str) -> Option<&str> {
        self.variable(variables)
            .or_else(|| self.profile(&self.name)?.get(key).map(|text| &**text).filter(|it| !it.is_empty()))
    }

    pub fn is_on(&self, variables: &[&str], key: &str) -> bool {
        self.get(variables, key).is_some_and(|text| text.eq_ignore_ascii_case("true"))
    }

    pub fn region(&self) -> &str {
        self.get(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region").unwrap_or("us-east-1")
    }

    /// The address that the user has given a service, such as `s3` or `sts`.
    pub fn endpoint(&self, service: &str) -> Option<&str> {
        let own = format!("AWS_ENDPOINT_URL_{}", service.to_uppercase());
        let services = self.get(&[], "services").and_then(|name| self.sections.get(&format!("services {name}")));
        let listed = services.and_then(|services| services.get(&format!("{service}.endpoint_url"))).map(|text| &**text);
        let given = self.variable(&[&own, "AWS_ENDPOINT_URL"]).or(listed).or(self.get(&[], "endpoint_url"));
        given.filter(|_| !self.is_on(&["AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"], "ignore_configured_endpoint_urls"))
    }
}
