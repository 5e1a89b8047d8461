//! One suite, against every kind of store.

use super::{BOTH, CHAIN, Store, User, chunk, first_cut, one_rule};
use crate::support::{noise, repository};

#[test]
fn a_folder_serves() {
    suite(Some(Store::folder()));
}

#[test]
fn an_ssh_server_serves() {
    suite(Store::sshd());
}

#[test]
fn redis_serves() {
    suite(Store::redis(false, ""));
}

#[test]
fn redis_serves_with_tls_and_without_the_commands_that_hosts_often_disable() {
    let disabled = ["CLIENT", "CONFIG", "INFO", "KEYS", "MEMORY", "OBJECT"];
    suite(Store::redis(true, &disabled.map(|name| format!("--rename-command {name} HIDDEN{name} ")).concat()));
}

#[test]
fn webdav_serves() {
    suite(Store::nginx(false, "create_full_put_path on;"));
}

#[test]
fn webdav_serves_with_tls_and_must_be_told_to_make_folders() {
    suite(Store::nginx(true, ""));
}

#[test]
fn apaches_webdav_serves() {
    suite(Store::apache());
}

#[test]
fn redis_serves_under_an_lfu_policy_and_gc_removes_what_it_has_long_known() {
    let Some(store) = Store::redis(false, "--maxmemory-policy allkeys-lfu") else { return };
    let (user, orphan) = (store.user(CHAIN), chunk("dev", "left behind", 0));
    store.tamper(&orphan, Some("junk"));
    assert_eq!(user.ox("gc --remote --json").assert_calm().json()["removed_blobs"], 0);
    store.redis_cli(&format!("SET team/{orphan}.seen 1 XX"));
    assert_eq!(user.ox("gc --remote --json").assert_calm().json()["removed_blobs"], 1);
    assert_eq!(store.redis_cli("DBSIZE"), "0\n");
    suite(Some(store));
}

#[test]
fn s3_serves() {
    suite(Store::moto());
}

#[test]
fn google_cloud_storage_serves() {
    suite(Store::gcs());
}

fn suite(store: Option<Store>) {
    let Some(mut store) = store else { return };
    let parts: [(_, fn(&Store)); 6] = [
        ("a team [x]", a_clone_gets_what_another_pushed),
        ("trees", a_tree_with_a_large_file_arrives_whole_and_is_repaired),
        ("damage", a_blob_that_is_damaged_or_gone_is_a_miss),
        ("trim", gc_trims_only_its_own_scope),
        ("data", super::data::tracked_data_travels_and_is_trimmed_only_by_name),
        ("later", a_newer_format_is_refused_by_name),
    ];
    for (prefix, part) in parts {
        store.prefix = prefix;
        part(&store);
    }
}

fn a_clone_gets_what_another_pushed(store: &Store) {
    let (ann, bob) = (store.user(CHAIN), store.user(CHAIN));
    ann.ox("run --cache-remote=").assert_ran(BOTH).assert_silent_on("Remote");
    ann.ox("push").assert_calm().assert_says("Pushed 2 results.");
    bob.ox("run").assert_ran_nothing().assert_restored(BOTH).assert_calm().assert_says(" down");
    assert_eq!(bob.read("out.txt"), "ONE\nONE\n");
    bob.ox("push").assert_calm().assert_says("Pushed 0 results.").assert_says("There already: 2 results.");
    bob.ox("gc --remote --max-cache-size 0").assert_says("Removed 2 results and 2 files");
}

fn a_tree_with_a_large_file_arrives_whole_and_is_repaired(store: &Store) {
    let script =
        "mkdir -p dist/empty; cp large dist/; cd dist; : > nothing; echo true > tool; chmod +x tool; ln -s tool link";
    let large = [noise(0, 5 << 20), vec![0; (3 << 20) + 1]].concat();
    let user = || {
        let user = store.user(&one_rule("dist", script));
        user.write("large", &large);
        user
    };
    user().ox("run").assert_ran(["make"]).assert_calm();
    store.tamper(&first_cut("v2/scopes/dev", &large), Some("junk"));
    user().ox("run").assert_ran(["make"]).assert_warned_once("gone or damaged");

    let clone = user();
    clone.ox("run").assert_ran_nothing().assert_calm();
    assert_eq!(
        clone.sh("cd dist; cmp large ../large; ./link; readlink link; ls -F"),
        "tool\nempty/\nlarge\nlink@\nnothing\ntool*\n"
    );
}

fn a_blob_that_is_damaged_or_gone_is_a_miss(store: &Store) {
    let ann = store.user(CHAIN);
    ann.ox("run").assert_ran(BOTH);
    store.tamper(&chunk("dev", "ONE\n", 0), Some("junk"));
    store.tamper(&chunk("dev", "ONE\nONE\n", 0), None);
    let bob = store.user(CHAIN);
    bob.ox("run").assert_ran(BOTH).assert_warned_once("gone or damaged");
    assert_eq!(bob.read("out.txt"), "ONE\nONE\n");

    store.tamper(&chunk("dev", "ONE\n", 0), None);
    ann.ox("push").assert_says("Pushed 1 result.");
    store.user(CHAIN).ox("run").assert_ran_nothing().assert_calm();
}

fn gc_trims_only_its_own_scope(store: &Store) {
    let workflow = one_rule("dist", "mkdir dist; for n in $(seq 7); do echo $n | cat - in.txt > dist/$n; done");
    let (release, ann) = (store.user(&workflow).scope("main"), store.user(&workflow));
    ann.ox("gc --remote").assert_calm().assert_says("Nothing to remove");
    release.ox("run").assert_ran(["make"]);
    for text in ["two\n", "three\n"] {
        ann.write("in.txt", text);
        ann.ox("run").assert_ran(["make"]).assert_calm();
    }
    let plan = ann.ox("gc --remote --max-cache-size 0 --dry-run --json").assert_calm().json();
    assert_eq!([&plan["removed_blobs"], &plan["size_after"]], [14, 0]);

    // The result that the workspace has now goes last.
    assert!(plan["disk_before"].as_u64() > plan["size_before"].as_u64(), "records count too");
    let limit = plan["disk_before"].as_u64().unwrap() - 1;
    ann.ox(&format!("gc --remote --max-cache-size {limit}")).assert_says("Removed 1 result and 7 files");
    for (text, misses) in [("one\n", 0), ("two\n", 1), ("three\n", 0)] {
        let clone = store.user(&workflow);
        clone.write("in.txt", text);
        assert_eq!(clone.ox("run").assert_calm().jobs("job_started").len(), misses, "{text}");
    }
}

fn a_newer_format_is_refused_by_name(store: &Store) {
    let ann = store.user(CHAIN);
    ann.ox("run mid.txt").assert_ran(["upper"]).assert_calm();
    store.tamper("ox-format", Some("ox-remote 3"));
    ann.ox("run").assert_ran(["twice"]).assert_warned_once("`ox-remote 3`");
    store.tamper("ox-format", Some("ox-remote 2"));
    store.user(CHAIN).ox("run").assert_ran(["twice"]).assert_calm();
}

#[test]
fn a_plugin_is_downloaded_with_the_certificates_and_the_password_of_a_remote() {
    let Some(store) = Store::nginx(true, "") else { return };
    store.home.write(store.path("p.wasm"), std::fs::read(repository("host/builtin/copy.wasm")).unwrap());
    let inspect = format!("plugin inspect {}/p.wasm", store.address());
    store.user(CHAIN).ox(&inspect).assert_ok().assert_says("checkout");
    User::new(CHAIN).ox(&inspect).assert_fails(["cannot download", "certificate"]);
}
