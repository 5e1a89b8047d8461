//! Scopes and signatures: a branch's result reaches `main` by no road.

use super::forgery::{forge, replace_text};
use super::mock::Mock;
use super::{BOTH, CHAIN, Store, User, files_below, one_rule};

/// Its output tells whose run made it, and its key does not.
fn tainted(settings: &str) -> String {
    format!("{settings}\n{}", one_rule("out", "echo $OX_TRUST_SCOPE > out"))
}

/// The public half and the secret one.
pub fn keygen() -> [String; 2] {
    let pair = User::new("").ox("keygen --json").assert_ok().json();
    ["public_key", "secret_key"].map(|half| pair[half].as_str().unwrap().to_owned())
}

fn signed_by(keys: &[&str]) -> String {
    tainted(&format!("cache.trusted_keys.main = {keys:?}"))
}

#[test]
fn a_branch_reads_main_and_main_reads_no_branch() {
    let store = Store::folder();
    let user = |scope, settings| store.user(&tainted(settings)).scope(scope);
    user("pr-1", "").ox("run").assert_ran(["make"]);
    assert_eq!(store.home.sh("ls data/team/v1"), "pr-1\n");
    user("main", "").ox("run").assert_ran(["make"]);
    for (scope, settings, maker) in [
        ("pr-2", "", "main\n"),
        ("pr-1", "", "pr-1\n"),
        ("pr-3", "cache.trusted_scopes = ['pr-1']", "pr-1\n"),
        ("pr-4", "cache.trusted_scopes = []", "pr-4\n"),
    ] {
        let user = user(scope, settings);
        user.ox("run").assert_calm();
        assert_eq!(user.read("out"), maker);
    }
}

#[test]
fn a_shared_local_cache_keeps_scopes_apart() {
    let common = User::new("");
    let user = |scope| User::new(&tainted("")).scope(scope).with("OX_CACHE_DIR", common.path("cache").display());
    user("pr-1").ox("run").assert_ran(["make"]);
    user("main").ox("run").assert_ran(["make"]);
    let other = user("pr-2");
    other.ox("run").assert_ran_nothing();
    assert_eq!(other.read("out"), "main\n");
}

#[test]
fn a_reused_workspace_neither_keeps_nor_pushes_what_a_branch_made() {
    let store = Store::folder();
    let runner = store.user(&tainted("")).scope("pr-1");
    runner.ox("run").assert_ran(["make"]);
    let runner = runner.scope("main");
    runner.ox("push").assert_says("Pushed 0 results.");
    assert!(!store.path("v1/main").exists());
    runner.ox("run").assert_ran(["make"]).assert_says("its last result is of the untrusted scope `pr-1`");
    assert_eq!(runner.read("out"), "main\n");

    // Nor does a result change its scope on the way through one that reads it.
    let runner = runner.scope("pr-2");
    runner.ox("run").assert_ran_nothing();
    assert_eq!(runner.ox("push --json").json()["withheld"], 1);
    assert!(!store.path("v1/pr-2").exists());
}

#[test]
fn with_keys_a_scope_is_believed_only_if_one_of_them_signed() {
    let ([public, secret], [_, other_secret]) = (keygen(), keygen());
    let (store, workflow) = (Store::folder(), signed_by(&[&public]));
    for key in ["", &other_secret] {
        store.home.sh("rm -rf data/*");
        store.user(&tainted("")).scope("main").with("OX_SIGNING_KEY", key).ox("run").assert_ran(["make"]);
        store.user(&workflow).scope("pr-1").ox("run").assert_ran(["make"]).assert_warned_once("not signed by any");

        let keyless = store.user(&workflow).scope("main").with("OX_SIGNING_KEY", key);
        store.home.sh("rm -rf data/*");
        keyless.ox("run").assert_ran(["make"]).assert_warned_once("must be signed");
        keyless.ox("push").assert_fails(["must be signed"]);
        assert!(!store.path("v1").exists());
    }
    store.user(&workflow).scope("main").with("OX_SIGNING_KEY", &secret).ox("run").assert_calm();
    store.user(&workflow).ox("run").assert_ran_nothing().assert_calm();

    let [record] = files_below(store.path("v1/main/records")).try_into().unwrap();
    forge(&store, &record, |seal| replace_text(&mut seal.0, "out", "odd"));
    store.user(&workflow).ox("run").assert_ran(["make"]).assert_warned_once("wrong signature");
}

#[test]
fn a_signature_holds_for_one_scope() {
    let ([public, secret], store) = (keygen(), Store::folder());
    store.user(&tainted("")).scope("pr-1").with("OX_SIGNING_KEY", secret).ox("run").assert_ran(["make"]);
    store.home.sh("mv data/team/v1/{pr-1,main}");
    let [record] = files_below(store.path("v1/main/records")).try_into().unwrap();
    forge(&store, &record, |_| ());
    store.user(&signed_by(&[&public])).ox("run").assert_ran(["make"]).assert_warned_once("wrong signature");
}

#[test]
fn new_rules_apply_to_what_was_downloaded_and_a_key_can_be_retired() {
    let ([old, old_secret], [new, new_secret], store) = (keygen(), keygen(), Store::folder());
    store.user(&signed_by(&[&old])).scope("main").with("OX_SIGNING_KEY", old_secret).ox("run").assert_calm();
    let reader = store.user(&signed_by(&[&old]));
    reader.ox("run").assert_ran_nothing();

    let release = store.user(&signed_by(&[&old, &new])).scope("main").with("OX_SIGNING_KEY", new_secret);
    release.ox("run").assert_ran_nothing();
    release.ox("push").assert_says("Pushed 1 result.");
    store.user(&signed_by(&[&new])).ox("run").assert_ran_nothing().assert_calm();

    reader.write("Oxymakefile.toml", signed_by(&[&new]));
    reader.ox("run --cache-remote=").assert_ran(["make"]).assert_says("lacks a signature of `main`");
}

#[test]
fn push_signs_nothing_that_came_unsigned() {
    let ([_, secret], store) = (keygen(), Store::folder());
    store.user(CHAIN).scope("main").ox("run").assert_ran(BOTH);
    let release = store.user(CHAIN).scope("main").with("OX_SIGNING_KEY", secret);
    release.ox("run").assert_ran_nothing();
    assert_eq!(release.ox("push --json").json()["withheld"], 2);
}

#[test]
fn no_job_inherits_the_signing_key() {
    let ([_, secret], store) = (keygen(), Store::folder());
    let user = store.user(&one_rule("out", "env > out")).with("OX_SIGNING_KEY", &secret);
    user.ox("run").assert_ran(["make"]);
    assert!(user.read("out").contains("PATH=") && !user.read("out").contains(&secret));
}

#[test]
fn a_remote_that_is_only_read_gets_no_write() {
    let mock = Mock::new();
    mock.user(CHAIN).ox("run mid.txt").assert_ran(["upper"]);
    let (reader, writes) = (mock.user(&format!("cache.remote_mode = 'read'\n{CHAIN}")), mock.count("PUT", ""));
    reader.ox("run").assert_ran(["twice"]).assert_calm();
    reader.ox("push").assert_fails(["is only read"]);
    reader.ox("gc --remote").assert_fails(["is only read"]);
    assert_eq!(mock.count("", "") - mock.count("GET", ""), writes);
}

#[test]
fn the_mode_is_that_of_the_flag_or_else_the_variable_or_else_the_workflow() {
    for (setting, variable, flag, uploads) in [
        ("read-write", "read", "", false),
        ("read-write", "read-write", "--remote-mode read", false),
        ("read", "read-write", "", true),
        ("read", "read", "--remote-mode read-write", true),
        ("read", "", "", false),
    ] {
        let store = Store::folder();
        let user = store.user(&format!("cache.remote_mode = '{setting}'\n{CHAIN}")).with("OX_REMOTE_MODE", variable);
        user.ox(&format!("run {flag}")).assert_ran(BOTH).assert_calm();
        assert_eq!(store.path("v1").exists(), uploads, "{setting} {variable} {flag}");
    }
    User::new(CHAIN).with("OX_REMOTE_MODE", "readwrite").ox("run").assert_fails(["remote mode", "read-write"]);
}

#[test]
fn an_invalidated_job_runs_again_and_replaces_the_shared_result() {
    let store = Store::folder();
    let user = |word| store.user(&one_rule("out", "echo $WORD > out")).with("WORD", word);
    let (ann, bob) = (user("bad"), user("best"));
    ann.ox("run").assert_ran(["make"]);
    // The second has never had the result.
    for mender in [ann.with("WORD", "better"), bob] {
        mender.ox("invalidate out").assert_ok();
        mender.ox("run").assert_ran(["make"]);
        let clone = user("unused");
        clone.ox("run").assert_ran_nothing();
        assert_eq!(clone.read("out"), mender.read("out"));
    }
}

#[test]
fn a_result_that_fails_a_check_is_not_shared() {
    let store = Store::folder();
    store.user(&one_rule("out", "echo x > out; false")).ox("run").assert_code(1);
    store.user(&one_rule("out", "true")).ox("run").assert_fails(["did not write"]);
    store.user(&one_rule("out", "cp in.txt out; echo x >> in.txt")).ox("run").assert_says("is not kept");
    assert!(!store.path("v1").exists());
}

#[test]
fn outputs_that_a_user_vouched_for_are_not_shared() {
    let store = Store::folder();
    let user = store.user(&tainted(""));
    user.write("out", "by hand");
    user.ox("commit").assert_ok();
    assert_eq!(user.ox("push --json").json()["withheld"], 1);
    user.write("in.txt", "two");
    user.ox("run --touch").assert_ran_nothing();
    assert_eq!(user.ox("push --json").json()["withheld"], 1);
    assert!(!store.path("v1").exists());
}

#[test]
fn modules_inherit_the_remote_choose_another_or_refuse_it() {
    let home = User::new("");
    let [common, own] = ["common", "own"].map(|name| home.path(name));
    let root =
        "[rule.all]\ninput = ['heir/out', 'apart/out', 'private/out']\n[module.heir]\n[module.apart]\n[module.private]";
    let user = || {
        let user = User::new(&format!("cache.remote = {common:?}\n{root}"));
        let apart = format!("cache = {{ remote = {own:?}, trust_scope = 'lib' }}");
        for (module, settings) in [("heir", ""), ("apart", &apart), ("private", "cache.remote = false")] {
            user.write(
                format!("{module}/Oxymakefile.toml"),
                format!("{settings}\n{}", one_rule("out", "cp in.txt out")),
            );
            user.write(format!("{module}/in.txt"), module);
        }
        user
    };
    let ran = |user: User, args: &str| user.ox(args).assert_calm().jobs("job_started");
    assert_eq!(ran(user(), "run").len(), 3);
    assert_eq!([&common, &own].map(|remote| files_below(remote.clone()).len()), [2, 2]);
    assert!(own.join("v1/lib").exists());
    assert!(matches!(&ran(user(), "run")[..], [job] if job.contains("private")));

    // The command line moves every module but the one that refuses.
    assert_eq!(ran(user(), &format!("run --cache-remote {}", home.path("third").display())).len(), 3);
    assert_eq!(files_below(home.path("third")).len(), 4);
}
