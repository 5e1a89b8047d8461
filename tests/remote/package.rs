//! The Python package on the remotes, under their scopes and signatures.

use super::trust::keygen;
use super::{Store, User};
use crate::support::have;

/// The value tells whose process made it, and the key does not.
const PROGRAM: &str = "
import os, ox
address = os.environ.pop('OX_CACHE_REMOTE')
@ox.node
def made(size):
    return os.environ['WHO'] * size
";

impl User {
    /// What a script prints that starts with `PROGRAM`, and its warnings.
    #[track_caller]
    fn python(&self, who: &str, script: &str) -> String {
        self.write("main.py", format!("{PROGRAM}{script}\n"));
        let output = self.prepare(&mut self.ws.python("python3")).env("WHO", who).arg("main.py").output().unwrap();
        let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{printed}");
        printed.trim().into()
    }
}

fn shares(store: Option<Store>, class: &str) {
    let Some(store) = store.filter(|_| have("python3")) else { return };
    let pipeline = format!("ox.Pipeline([ox.Pipeline([made]).as_node(map_over='size')], cache=ox.{class}(address))");
    let run = format!(
        "values = {pipeline}.run({{'size': SIZES}})['made']\nprint(*(text[0] + str(len(text)) for text in values))"
    );
    let [few, more] = ["[1, 5_000_000]", "[5_000_000, 2, 1]"].map(|sizes| run.replace("SIZES", sizes));
    assert_eq!(store.user("").python("a", &few), "a1 a5000000");
    assert_eq!(store.user("").python("b", &few), "a1 a5000000");
    assert_eq!(store.user("").python("c", &more), "a5000000 c2 a1");

    let lazy = store.user("");
    assert_eq!(lazy.python("d", &format!("print(ox.{class}(address).submit(made, 5_000_000).why)")), "cached");
    assert_eq!(lazy.ox("stats --json").json()["caches"][0]["files"], 0);
    lazy.ox("get made -o value").assert_calm();
    assert!(std::fs::metadata(lazy.path("value")).unwrap().len() > 5_000_000);
}

#[test]
fn redis_serves_pipelines() {
    shares(Store::redis(false, ""), "RedisCache");
}

#[test]
fn s3_serves_pipelines() {
    shares(Store::moto(), "S3Cache");
}

#[test]
fn google_cloud_storage_serves_pipelines() {
    shares(Store::gcs(), "GCSCache");
}

#[test]
fn a_pickle_is_loaded_only_from_a_trusted_scope_with_its_signature() {
    let Some(store) = Store::redis(false, "").filter(|_| have("python3")) else { return };
    let [public, secret] = keygen();
    let call = |options: &str| format!("print(ox.RedisCache(address, {options}).submit(made, 1).load())");
    let (main, signed) = (call("trust_scope='main'"), format!("trusted_keys={{'main': ['{public}']}}, read_only=True"));
    let branch = store.user("");
    assert_eq!(branch.python("a", &call("trust_scope='pr-1'")), "a");
    assert_eq!(store.user("").python("b", &call("trust_scope='pr-2', trusted_scopes=['pr-1']")), "a");
    assert_eq!(store.user("").python("c", &main), "c");
    assert_eq!(store.user("").python("d", &call("")), "c");

    let refused = store.user("").python("e", &call(&signed));
    assert!(refused.starts_with("e\n") && refused.contains("is not signed"), "{refused}");
    store.redis_cli("FLUSHALL");
    assert_eq!(store.user("").with("OX_SIGNING_KEY", secret).python("f", &main), "f");
    assert_eq!(store.user("").python("g", &call(&signed)), "f");

    // The local cache has the branch's result, but that is no reason to load it in another scope.
    let get = "try: ox.Client().get('made')\nexcept ox.Error as error: print(error)";
    assert!(branch.python("h", get).contains("`pr-1`, which is not trusted"));
}

#[test]
fn a_workspaces_remote_serves_the_decorator_and_one_that_has_lost_a_value_costs_a_run() {
    if !have("python3") {
        return;
    }
    let store = Store::folder();
    let (workflow, call) = (format!("cache.remote = '{}'", store.address()), "print(ox.cache(made)(1))");
    assert_eq!(store.user(&workflow).python("a", call), "a");
    assert_eq!(store.user(&workflow).python("b", call), "a");
    store.home.sh("rm -r data/team/v1/dev/blobs");
    let printed = store.user(&workflow).python("c", call);
    assert!(printed.starts_with("c\n") && printed.contains("gone or damaged"), "{printed}");
    assert_eq!(store.user(&workflow).python("d", call), "c");
}
