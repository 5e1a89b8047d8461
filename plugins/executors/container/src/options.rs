//! What a rule's `environment` says beside the image. The host has checked the types.

use ox_plugin_sdk::{Error, Fingerprint, Result, Rule};

pub struct Options {
    pub engine: Option<String>,
    /// Whether to keep the image's entrypoint, if the rule says.
    pub keeps_entrypoint: Option<bool>,
    pub flags: Vec<String>,
    /// Folders of the workspace that come before those of the image's `PATH`.
    pub search_path: Vec<String>,
    asks_for_gpus: bool,
}

impl Options {
    pub fn of(rule: &Rule) -> Result<Self> {
        // The text of a list has a NUL after each item.
        let list = |name| {
            let text = rule.setting(name).map(|value| value.text.to_string()).unwrap_or_default();
            text.split_terminator('\0').map(String::from).collect::<Vec<_>>()
        };
        let flags = list("flags");
        if let Some(flag) = flags.first().filter(|flag| !flag.starts_with('-')) {
            return Err(Error::new(format!("`{flag}` is not a flag")).hint("write `flags = [\"--shm-size=1g\"]`"));
        }
        Ok(Self {
            engine: rule.setting("engine").map(|value| value.text.to_string()),
            keeps_entrypoint: rule.setting("entrypoint").map(|value| value.text == "true"),
            flags,
            search_path: list("search_path"),
            asks_for_gpus: rule.setting("asks_for_gpus").is_some(),
        })
    }

    /// Adds those that can change a result. A job whose rule has none of them keeps the key that it always had.
    pub fn count(&self, mut fingerprint: Fingerprint) -> Fingerprint {
        if !self.flags.is_empty() {
            fingerprint = fingerprint.value("flags", format!("{:?}", self.flags));
        }
        let words = Vec::from_iter(self.flags.iter().flat_map(|flag| flag.splitn(2, '=')));
        let files = words.windows(2).filter(|pair| pair[0] == "--env-file").map(|pair| pair[1].into());
        fingerprint.files.extend(files);
        if self.asks_for_gpus { fingerprint.value("GPUs", "passed") } else { fingerprint }
    }
}
