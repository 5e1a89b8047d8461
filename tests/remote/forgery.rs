//! Objects in a remote that `ox` did not write that way.

use super::{BOTH, CHAIN, Store, chunk, files_below, one_rule, warm_folder};
use bstr::ByteSlice;
use std::fs;
use std::path::Path;

/// The body, its digest, and the key with its signature.
type Seal = (Vec<u8>, [u8; 32], Option<([u8; 32], Vec<u8>)>);

/// Rewrites an object's seal, and then gives it the digest that its name and its body call for.
pub fn forge(store: &Store, file: &Path, change: impl FnOnce(&mut Seal)) {
    let mut seal: Seal = postcard::from_bytes(&zstd::decode_all(&fs::read(file).unwrap()[..]).unwrap()).unwrap();
    change(&mut seal);
    let name = file.strip_prefix(store.path("")).unwrap().to_str().unwrap();
    seal.1 = blake3::derive_key("ox 1 seal", &[name.as_bytes(), b"\0", &seal.0].concat());
    fs::write(file, zstd::bulk::compress(&postcard::to_stdvec(&seal).unwrap(), 1).unwrap()).unwrap();
}

/// Replaces the last string in a body that is `old`.
pub fn replace_text(body: &mut Vec<u8>, old: &str, new: &str) {
    let [old, new] = [old, new].map(|text| postcard::to_stdvec(text).unwrap());
    let start = body.rfind(&old).unwrap();
    body.splice(start..start + old.len(), new);
}

fn only_object(store: &Store, kind: &str) -> std::path::PathBuf {
    let [object] = files_below(store.path(&format!("v1/dev/{kind}"))).try_into().unwrap();
    object
}

#[test]
fn a_record_cannot_name_a_path_beyond_its_outputs() {
    let store = Store::folder();
    let workflow = one_rule("dist", "mkdir -p dist/sub; ln -s .. dist/link; echo new > dist/sub/in.txt");
    let sentinel = store.home.path("sentinel").display().to_string();
    let long = "x".repeat(300);
    let cases: [&[(&str, &str)]; 10] = [
        &[("sub/in.txt", "../in.txt")],
        &[("sub/in.txt", "sub/../../in.txt")],
        &[("sub/in.txt", &sentinel)],
        &[("sub/in.txt", "link/in.txt")],
        &[("sub/in.txt", "link/in.txt"), ("sub", "link")],
        &[("sub/in.txt", "nul\0")],
        &[("sub/in.txt", &long)],
        &[("dist", "../dist")],
        &[("dist", &sentinel)],
        &[("dist", ".git/hooks")],
    ];
    store.user(&workflow).ox("run").assert_ran(["make"]);
    for edits in cases {
        let edit = |seal: &mut Seal| edits.iter().for_each(|(old, new)| replace_text(&mut seal.0, old, new));
        forge(&store, &only_object(&store, "records"), edit);
        let user = store.user(&workflow);
        user.ox("run").assert_ran(["make"]).assert_warned_once("does not fit its job");
        assert_eq!(user.read("in.txt"), "one\n");
        assert!(!user.exists("../dist") && !user.exists(".git") && !store.home.exists("sentinel"));
    }

    // A path that is merely another one changes nothing: the job's own outputs are what is written.
    forge(&store, &only_object(&store, "records"), |seal| replace_text(&mut seal.0, "dist", "in.txt"));
    let user = store.user(&workflow);
    user.ox("run").assert_ok();
    assert_eq!([user.read("in.txt"), user.read("dist/sub/in.txt")], ["one\n", "new\n"]);
}

#[test]
fn a_tasks_record_cannot_name_a_path_beyond_the_workspace() {
    let (store, workflow) = (Store::folder(), "rule.t.shell = 'echo made > written'");
    let sentinel = store.home.path("sentinel").display().to_string();
    store.user(workflow).ox("run t").assert_ran(["t"]);
    for path in ["../sentinel", &sentinel, "link/sentinel", ".git/hooks/sentinel", ".oxymake/sentinel"] {
        forge(&store, &only_object(&store, "records"), |seal| replace_text(&mut seal.0, "written", path));
        let user = store.user(workflow);
        user.sh("ln -s .. link");
        user.ox("run t").assert_ran(["t"]);
        assert!(!user.exists(path), "{path}");
    }
}

#[test]
fn a_damaged_record_is_a_miss_and_is_replaced() {
    let store = Store::folder();
    let workflow = one_rule("dist", "mkdir dist; cp in.txt dist/copy");
    store.user(&workflow).ox("run").assert_ran(["make"]);
    let record = only_object(&store, "records");
    let intact = fs::read(&record).unwrap();
    let mut renamed = zstd::decode_all(&intact[..]).unwrap();
    replace_text(&mut renamed, "copy", "cozy");
    let pack = |plain: &[u8]| zstd::bulk::compress(plain, 1).unwrap();
    let unstated_size = zstd::encode_all(std::io::Read::take(std::io::repeat(0), 80 << 20), 1).unwrap();
    for bytes in
        [Vec::new(), intact[..intact.len() / 2].to_vec(), pack(&renamed), pack(&vec![0; 80 << 20]), unstated_size]
    {
        fs::write(&record, bytes).unwrap();
        let user = store.user(&workflow);
        user.ox("run").assert_ran(["make"]).assert_warned_once("is damaged");
        assert_eq!(user.sh("ls dist"), "copy\n");
    }
    store.user(&workflow).ox("run").assert_ran_nothing().assert_calm();
}

#[test]
fn a_record_over_the_limit_is_refused_by_name_and_is_replaced() {
    let (store, workflow) = (Store::folder(), one_rule("out", "cp in.txt out"));
    store.user(&workflow).ox("run").assert_ran(["make"]);
    fs::File::create(only_object(&store, "records")).unwrap().set_len((64 << 20) + 1).unwrap();
    let refusal = "the size of a record in a remote is over the limit of 64 MiB";
    store.user(&workflow).ox("run").assert_ran(["make"]).assert_warned_once(refusal);
    store.user(&workflow).ox("run").assert_ran_nothing().assert_calm();
}

#[test]
fn a_record_under_another_key_is_refused() {
    let store = warm_folder();
    let [first, second] = files_below(store.path("v1/dev/records")).try_into().unwrap();
    fs::copy(&first, &second).unwrap();
    forge(&store, &second, |_| ());
    let user = store.user(CHAIN);
    assert_eq!(user.ox("run").assert_warned_once("does not fit its job").jobs("job_started").len(), 1);
    assert_eq!([user.read("mid.txt"), user.read("out.txt")], ["ONE\n", "ONE\nONE\n"]);
}

#[test]
fn a_blob_with_other_bytes_or_more_of_them_is_refused() {
    let store = warm_folder();
    for plain in [&b"TWO\n"[..], b"ONE", &[0; 100_000], &vec![0; 80 << 20]] {
        fs::write(store.path(&chunk("dev", "ONE\n", 0)), zstd::bulk::compress(plain, 1).unwrap()).unwrap();
        let user = store.user(CHAIN);
        user.ox("run").assert_ran(["upper"]).assert_warned_once("gone or damaged");
        assert_eq!(user.read("mid.txt"), "ONE\n");
        user.ox("verify").assert_ok();
    }
}

#[test]
fn a_read_set_that_cannot_be_checked_here_is_a_miss() {
    let store = Store::folder();
    let workflow = one_rule("out", "cp in.txt out; echo out: header > deps") + "depfile = 'deps'";
    let user = || {
        let user = store.user(&workflow);
        user.write("header", "");
        user
    };
    user().ox("run").assert_ran(["make"]);
    forge(&store, &only_object(&store, "reads"), |seal| replace_text(&mut seal.0, "header", "nul\0"));
    user().ox("run").assert_ran(["make"]);
}

#[test]
fn gc_removes_old_litter_and_spares_what_may_still_be_arriving() {
    let store = warm_folder();
    let [old, young] = ["old", "young"].map(|content| store.path(&chunk("dev", content, 0)));
    let broken = store.path(&format!("v1/dev/records/00/{}", "00".repeat(32)));
    let abandoned = store.path(&(chunk("dev", "ONE\n", 0) + ".0e.part"));
    [&old, &young, &broken, &abandoned].into_iter().for_each(|file| store.home.write(file, "junk"));
    store.home.sh(&format!(
        "find data -type f ! -path '{}' -exec touch -d '2 hours ago' {{}} +",
        young.strip_prefix(&store.home.root).unwrap().display()
    ));
    let user = store.user(CHAIN);
    user.ox("gc --remote --older-than 1d").assert_says("Removed 0 results and 1 file");
    assert_eq!([old, young, broken, abandoned].map(|file| file.exists()), [false, true, false, false]);

    let arriving = store.path(&(chunk("dev", "ONE\n", 0) + ".1f.part"));
    store.home.write(&arriving, "half");
    user.ox("gc --remote --older-than 0s").assert_says("Removed 2 results and 2 files");
    assert!(arriving.exists());
    user.ox("run").assert_ran(BOTH).assert_calm();
}

#[test]
fn a_record_with_a_field_from_a_later_release_is_a_hit_and_outlasts_gc() {
    let (store, workflow) = (Store::folder(), one_rule("out", "cp in.txt out"));
    store.user(&workflow).ox("run").assert_ran(["make"]);
    forge(&store, &only_object(&store, "records"), |seal| seal.0.extend(b"\x05later"));
    store.home.sh("find data -type f -exec touch -d '2 hours ago' {} +");
    let user = store.user(&workflow);
    user.ox("gc --remote --older-than 1d").assert_says("Nothing to remove");
    user.ox("run").assert_restored(["make"]).assert_calm();
}
