//! Remote caches. Every server is the test's own, on a loopback address that nothing else uses.

mod backends;
mod bulk;
mod data;
mod faults;
mod forgery;
mod lazy;
mod mock;
mod package;
mod policy;
mod s3;
mod servers;
mod ssh;
mod trust;
mod usage;

use crate::support::{CHAIN, Outcome, Workspace};
use servers::Store;
use std::path::PathBuf;
use std::process::Command;

const BOTH: [&str; 2] = ["upper", "twice"];

fn one_rule(output: &str, shell: &str) -> String {
    format!("[rule.make]\ninput = 'in.txt'\noutput = '{output}'\nshell = '''{shell} '''\n")
}

/// A fresh clone, in which `in.txt` holds `one`, with the variables that its user has set.
struct User {
    ws: Workspace,
    variables: Vec<(String, String)>,
}

impl User {
    fn new(workflow: &str) -> Self {
        let ws = Workspace::new(workflow);
        ws.write("in.txt", "one\n");
        Self { ws, variables: Vec::new() }
    }

    fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.variables.push((name.into(), value.to_string()));
        self
    }

    fn scope(self, scope: &str) -> Self {
        self.with("OX_TRUST_SCOPE", scope)
    }

    fn prepare<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        isolate(command).envs(self.variables.iter().cloned())
    }

    fn ox(&self, args: &str) -> Outcome {
        self.ws.ox_with(args, |command| self.prepare(command))
    }
}

impl std::ops::Deref for User {
    type Target = Workspace;

    fn deref(&self) -> &Workspace {
        &self.ws
    }
}

/// Takes away the developer's own credentials, endpoints and proxies, and forbids asking a metadata service.
fn isolate(command: &mut Command) -> &mut Command {
    for (name, _) in std::env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        let families = ["AWS_", "GOOGLE_", "GCE_", "CLOUDSDK_", "STORAGE_", "REDIS", "SSL_CERT_"];
        if upper.ends_with("_PROXY") || families.iter().any(|family| upper.starts_with(family)) {
            command.env_remove(name);
        }
    }
    command.envs([("AWS_EC2_METADATA_DISABLED", "true"), ("NO_GCE_CHECK", "true")]);
    command.envs([("AWS_CONFIG_FILE", "/dev/null"), ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null")])
}

/// The name of one chunk of a file with this content.
fn chunk(scope: &str, content: impl AsRef<[u8]>, index: usize) -> String {
    let digest = blake3::hash(content.as_ref()).to_string();
    format!("v1/{scope}/blobs/{}/{digest}.{index}", &digest[..2])
}

/// The name of the first chunk of a file that is cut by its content.
fn first_cut(area: &str, content: &[u8]) -> String {
    let length = fastcdc::v2020::FastCDC::new(content, 512 << 10, 1 << 20, 4 << 20).next().unwrap().length;
    let digest = blake3::hash(&content[..length]).to_string();
    format!("{area}/chunks/{}/{digest}", &digest[..2])
}

/// The files below a folder, if there is one.
fn files_below(folder: PathBuf) -> Vec<PathBuf> {
    let members = std::fs::read_dir(folder).into_iter().flatten().map(|member| member.unwrap().path());
    members.flat_map(|member| if member.is_dir() { files_below(member) } else { vec![member] }).collect()
}

/// A folder that has the chain's results in the scope `dev`.
fn warm_folder() -> Store {
    let store = Store::folder();
    store.user(CHAIN).ox("run").assert_ran(BOTH).assert_calm();
    store
}

impl Outcome {
    #[track_caller]
    fn assert_calm(self) -> Self {
        self.assert_ok().assert_silent_on("warning")
    }

    /// It succeeded with exactly one warning, and said `text`.
    #[track_caller]
    fn assert_warned_once(self, text: &str) -> Self {
        assert_eq!(self.stderr.matches("warning").count(), 1, "{self}");
        self.assert_ok().assert_says(text)
    }
}
