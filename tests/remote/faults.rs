//! A remote that fails costs one warning, never the build, and gives away no credential.

use super::mock::{Act, Mock};
use super::servers::{PASSWORD, Share, listen};
use super::{BOTH, CHAIN, Store, User, files_below, one_rule};
use crate::engine::mount::Mount;
use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

/// Longer than a store may stay silent.
const LONG: Duration = Duration::from_secs(8);

/// The user builds the chain alone, with one warning, and the password is nowhere.
#[track_caller]
fn assert_survives(user: User, warning: &str) -> User {
    let user = user.with("OX_LOG", "debug");
    user.ox("run -vv").assert_ran(BOTH).assert_warned_once(warning).assert_silent_on(PASSWORD);
    assert_eq!(user.read("out.txt"), "ONE\nONE\n");
    assert_eq!(user.sh(&format!("grep -rl {PASSWORD} .. || true")), "");
    user
}

fn mock_that(policy: impl Fn(&str) -> Act + Send + Sync + 'static) -> Mock {
    let mock = Mock::new();
    mock.act(policy);
    mock
}

/// Each kind of client, all aimed at one address.
fn users_of(socket: std::net::SocketAddr) -> [User; 4] {
    let user = |address: String| User::new(CHAIN).with("OX_CACHE_REMOTE", address);
    let s3 = user("s3://bucket".into()).with("AWS_ENDPOINT_URL_S3", format!("http://{socket}"));
    [
        user(format!("http://ann:{PASSWORD}@{socket}")),
        user(format!("redis://:{PASSWORD}@{socket}")),
        s3.with("AWS_ACCESS_KEY_ID", "dummy")
            .with("AWS_SECRET_ACCESS_KEY", PASSWORD)
            .with("AWS_SESSION_TOKEN", PASSWORD),
        user("gs://bucket".into()).with("STORAGE_EMULATOR_HOST", socket),
    ]
}

#[test]
fn a_server_that_is_not_there() {
    let socket = listen().local_addr().unwrap();
    for user in users_of(socket) {
        let user = assert_survives(user, "refused");
        for command in ["push", "gc --remote"] {
            user.ox(command).assert_fails(["the remote `", "refused"]).assert_silent_on(PASSWORD);
        }
    }
    assert_survives(User::new(CHAIN).with("OX_CACHE_REMOTE", "../unmounted/cache"), "nor the folder above it");
}

/// These only wait, so they do it side by side.
#[test]
fn a_server_that_hangs_trickles_or_is_slow() {
    let silent = listen();
    let mocks = [
        mock_that(|_| Act::Endless(1)),
        mock_that(|_| Act::Late(Duration::from_secs(2))),
        mock_that(|head| if head.starts_with("PUT") { Act::Hang } else { Act::Serve }),
    ];
    std::thread::scope(|scope| {
        for user in users_of(silent.local_addr().unwrap()).into_iter().chain(mocks.iter().map(|mock| mock.user(CHAIN)))
        {
            scope.spawn(|| assert_survives(user, "does not answer in time"));
        }
    });
    assert!(mocks.iter().take(2).all(|mock| mock.count("", "") <= 5), "it is asked no more once it has failed");
}

/// Its one output is as large as it can be in one piece, and does not compress.
fn large_user(mock: &Mock) -> User {
    mock.user(&one_rule("out", "head -c 2M /dev/urandom > out"))
}

#[test]
fn a_large_upload_is_waited_for_only_while_the_server_takes_a_tiny_one() {
    let hung = mock_that(|head| if head.starts_with("PUT") { Act::Hang } else { Act::Serve });
    let slow =
        mock_that(
            |head| if head.contains("/blobs/") && head.starts_with("PUT") { Act::Late(LONG) } else { Act::Serve },
        );
    std::thread::scope(|scope| {
        scope.spawn(|| large_user(&slow).ox("run").assert_ran(["make"]).assert_calm());
        large_user(&hung).ox("run").assert_ran(["make"]).assert_warned_once("does not answer in time");
    });
    assert_eq!([hung.count("PUT", "/blobs/"), hung.count("PUT", "/probe"), hung.count("PUT", "")], [1, 1, 2]);
    assert_eq!([slow.count("PUT", "/blobs/"), slow.count("PUT", "/records/")], [1, 1]);
}

#[test]
fn a_shared_folder_whose_server_stops() {
    let stop_in_a_job = |share: Share| {
        share.user(CHAIN).ox("run").assert_ran(BOTH).assert_calm();
        share.user(CHAIN).ox("run").assert_ran_nothing().assert_calm();
        let user = share.user(&one_rule("out", &format!("{}; head -c 4M /dev/urandom > out", share.stop())));
        user.ox("run").assert_ran(["make"]).assert_warned_once("does not answer in time");
    };
    let Some((early, late)) = Share::new().zip(Share::new()) else { return };
    let user = early.user(CHAIN);
    user.sh(&early.stop());
    std::thread::scope(|scope| {
        scope.spawn(|| stop_in_a_job(late));
        scope.spawn(|| early.user(CHAIN).ox("gc --remote").assert_fails(["does not answer in time"]));
        assert_survives(user, "does not answer in time");
    });
}

#[test]
fn an_interrupt_does_not_wait_for_a_server() {
    let mock = mock_that(|head| if head.starts_with("PUT") { Act::Hang } else { Act::Serve });
    let user = large_user(&mock);
    let run = user.start_with("run", |command| user.prepare(command));
    user.wait_until("the uploads", || mock.count("PUT", "") > 0);
    run.signal(rustix::process::Signal::INT);
    run.wait().assert_silent_on("warning");
    assert_eq!(mock.count("PUT", "/blobs/"), 1);
}

#[test]
fn an_error_page_is_not_shown_since_it_may_repeat_the_token() {
    for (status, warning) in
        [(400, "status 400"), (401, "access is denied"), (403, "access is denied"), (500, "status 500")]
    {
        let mock =
            mock_that(
                move |head| if head.contains(&format!("Bearer {PASSWORD}")) { Act::Status(status) } else { Act::Serve },
            );
        assert_survives(mock.user(CHAIN).with("OX_CACHE_TOKEN", PASSWORD), warning);
        assert_eq!(mock.count("", ""), if status == 500 { 4 } else { 1 }, "{status}");
    }
}

#[test]
fn a_passing_error_is_tried_again() {
    let seen = Mutex::new(HashSet::new());
    let mock = mock_that(move |head| {
        let mut seen = seen.lock().unwrap();
        match seen.insert(head.to_owned()).then(|| seen.len() % 4) {
            Some(3) => Act::HangUp,
            Some(turn) => Act::Status([408, 429, 503][turn]),
            None => Act::Serve,
        }
    });
    mock.user(CHAIN).ox("run").assert_ran(BOTH).assert_calm();
    mock.user(CHAIN).ox("run").assert_ran_nothing().assert_calm();
}

#[test]
fn no_record_goes_up_before_its_blobs() {
    let mock = mock_that(|head| if head.contains("/blobs/") { Act::Status(507) } else { Act::Serve });
    assert_survives(mock.user(CHAIN), "status 507").ox("push").assert_fails(["status 507"]);
    assert_eq!(mock.count("PUT", "/records/"), 0);
}

#[test]
fn what_a_server_keeps_of_an_upload_that_it_cut_is_never_used_and_is_replaced() {
    let mock = mock_that(|head| if head.starts_with("PUT") { Act::Cut } else { Act::Serve });
    let user = || {
        let user = mock.user(&one_rule("out", "cp in.txt out"));
        let mut bytes = vec![0; 300_000];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        user.write("in.txt", bytes);
        user
    };
    let ann = user();
    ann.ox("run").assert_ran(["make"]).assert_warned_once("nothing more is uploaded");
    assert_eq!(mock.count("PUT", "/records/"), 0);

    // The half passes for the whole until somebody downloads it.
    mock.act(|_| Act::Serve);
    ann.ox("push").assert_says("Pushed 1 result.");
    user().ox("run").assert_ran(["make"]).assert_warned_once("gone or damaged");
    let clone = user();
    clone.ox("run").assert_ran_nothing().assert_calm();
    clone.sh("cmp in.txt out");
}

#[test]
fn an_endless_answer_is_cut_off() {
    let mock = Mock::new();
    mock.user(CHAIN).ox("run").assert_ran(BOTH);
    mock.act(
        |head| if head.starts_with("GET") && head.contains("/blobs/") { Act::Endless(1 << 20) } else { Act::Serve },
    );
    assert_survives(mock.user(CHAIN), "gone or damaged");
}

#[test]
fn a_store_that_refuses_writes_is_still_read() {
    let mock = Mock::new();
    mock.user(CHAIN).ox("run mid.txt").assert_ran(["upper"]);
    mock.act(|head| if head.starts_with("GET") { Act::Serve } else { Act::Status(403) });
    mock.user(CHAIN).ox("run").assert_ran(["twice"]).assert_warned_once("nothing more is uploaded");
}

#[test]
fn a_folder_that_is_full_is_left_without_a_half_written_object() {
    let Some(disk) = Mount::tmpfs("64k") else { return };
    let user =
        User::new(&one_rule("out", "head -c 1M /dev/urandom > out")).with("OX_CACHE_REMOTE", disk.path.display());
    user.ox("run").assert_ran(["make"]).assert_warned_once("No space left");
    assert_eq!(files_below(disk.path.clone()).len(), 0);
}

#[test]
fn a_result_that_the_local_cache_had_no_room_for_is_not_uploaded_without_its_file() {
    let (Some(disk), store) = (Mount::tmpfs("1m"), Store::folder()) else { return };
    let user = store.user(&one_rule("out", "head -c 2M /dev/zero > out")).with("OX_CACHE_DIR", disk.path.display());
    user.ox("run").assert_ran(["make"]).assert_says("No space left");
    assert_eq!(files_below(store.path("v1")).len(), 0);
}

#[test]
fn a_file_that_is_damaged_in_the_local_cache_comes_from_the_remote_before_any_input_is_made_for_it() {
    let store = Store::folder();
    let user =
        store.user(&CHAIN.replace(r#"output = "mid.txt""#, "output = [{ path = 'mid.txt', materialize = 'never' }]"));
    user.ox("run").assert_ran(BOTH);
    user.sh("rm out.txt; for blob in .oxymake/cache/??/*; do rm -f $blob; echo TWO TWO > $blob; done");
    user.ox("run").assert_ran_nothing().assert_warned_once("was damaged");
    assert_eq!(user.read("out.txt"), "ONE\nONE\n");
}

#[test]
fn redis_that_is_full_or_wants_another_password() {
    let Some(store) = Store::redis(false, "--maxmemory 1") else { return };
    assert_survives(store.user(CHAIN), "maxmemory");
    assert_survives(store.user(CHAIN).with("REDISCLI_AUTH", format!("{PASSWORD}2")), "access is denied");
    assert_survives(store.user(CHAIN).with("REDISCLI_AUTH", ""), "the remote `redis://");
}

#[test]
fn connections_that_redis_closed_during_a_long_job_are_made_anew() {
    let Some(store) = Store::redis(false, "") else { return };
    let (ip, port) = (store.socket.ip(), store.socket.port());
    let workflow = one_rule("out", &format!("redis-cli -e -h {ip} -p {port} CLIENT KILL TYPE normal > out"));
    let ann = store.user(&workflow);
    ann.ox("run").assert_ran(["make"]).assert_calm();
    assert_ne!(ann.read("out"), "0\n");
    store.user(&workflow).ox("run").assert_ran_nothing();
}

#[test]
fn a_wrong_password_and_an_unknown_certificate() {
    let Some((web, redis)) = Store::nginx(true, "").zip(Store::redis(true, "")) else { return };
    assert_survives(web.user(CHAIN).with("OX_CACHE_REMOTE", web.address().replace("ann", "bob")), "access is denied");
    for (store, other) in [(&web, &redis), (&redis, &web)] {
        assert_survives(store.user(CHAIN).with("SSL_CERT_FILE", other.home.path("cert.pem").display()), "certificate");
    }
}

#[test]
fn a_machine_without_certificates_can_use_plain_http() {
    let mock = Mock::new();
    let bare = |user: User| user.with("SSL_CERT_FILE", "/dev/null").with("SSL_CERT_DIR", "nowhere");
    bare(mock.user(CHAIN)).ox("run").assert_ran(BOTH).assert_calm();
    assert_eq!(mock.count("PUT", "/records/"), 2);
}

#[test]
fn a_bucket_that_does_not_exist() {
    let Some(store) = Store::moto() else { return };
    assert_survives(store.user(CHAIN).with("OX_CACHE_REMOTE", "s3://other"), "no such bucket");
}

#[test]
fn a_damaged_local_blob_is_not_pushed() {
    let store = Store::folder();
    let ann = store.user(CHAIN);
    ann.ox("run --cache-remote=").assert_ran(BOTH);
    ann.sh("for blob in .oxymake/cache/??/*; do rm -f $blob; echo ODD > $blob; done");
    assert_eq!(ann.ox("push --json").json()["withheld"], 2);
    assert_eq!(files_below(store.path("")).len(), 0);
}

#[test]
fn a_store_that_shows_nothing_but_its_scopes_still_serves() {
    let mock = mock_that(|head| if head.contains("/v1/") { Act::Serve } else { Act::Status(403) });
    mock.user(CHAIN).ox("run").assert_ran(BOTH).assert_calm();
    assert_eq!([mock.count("GET", "/ox-format"), mock.count("PUT", "/records/")], [1, 2]);
}

/// Sends the requests that `needs_login` picks to a page for logging in.
fn mock_with_login(status: u16, needs_login: fn(&str) -> bool) -> Mock {
    mock_that(move |head| match head {
        _ if head.contains(" /login ") => Act::Page,
        _ if needs_login(head) => Act::Redirect(status, "/login".into()),
        _ => Act::Serve,
    })
}

fn http_users_of(mock: &Mock) -> [User; 3] {
    let [web, _, s3, gcs] = users_of(mock.socket);
    [web, s3, gcs]
}

#[test]
fn an_upload_that_is_redirected_has_failed() {
    for status in [301, 302, 303, 307, 308] {
        let mock = mock_with_login(status, |head| !head.starts_with("GET"));
        for user in http_users_of(&mock) {
            let said = format!("status {status}");
            assert_survives(user, &said).ox("push").assert_fails([&said, "logging in"]);
        }
        assert_eq!(mock.count("", "/login"), 0);
    }
}

#[test]
fn a_page_for_logging_in_is_neither_an_object_nor_a_listing() {
    let mock = mock_with_login(303, |_| true);
    for user in http_users_of(&mock) {
        let user = assert_survives(user, "a web page");
        user.ox("push").assert_fails(["a web page"]);
        user.ox("gc --remote").assert_fails(["status 303"]);
    }
}

#[test]
fn an_upload_that_is_answered_with_a_web_page_has_failed() {
    let mock = mock_that(|head| if head.starts_with("GET") { Act::Serve } else { Act::Page });
    for user in http_users_of(&mock) {
        assert_survives(user, "a web page").ox("push").assert_fails(["a web page", "logging in"]);
    }
}

#[test]
fn a_download_follows_a_redirect() {
    let mock = Mock::new();
    mock.user(CHAIN).ox("run").assert_ran(BOTH);
    mock.act(|head| match head.split(' ').nth(1).unwrap() {
        path if path.starts_with("/mirror") => Act::Serve,
        path => Act::Redirect(302, format!("/mirror{path}")),
    });
    mock.user(CHAIN).ox("run").assert_ran_nothing().assert_calm();
}

#[test]
fn remote_gc_leaves_objects_whose_names_are_not_its_own() {
    let store = Store::folder();
    let ann = store.user(CHAIN);
    ann.ox("run").assert_ran(BOTH);
    let digest = "ab".repeat(32);
    let names =
        ["records/README", "records/ab/DIGEST.bak", "blobs/ab/DIGEST.0.gz", "blobs/old/DIGEST.0", "reads/a.part"];
    let mut theirs = names.map(|name| store.path(&format!("v1/dev/{}", name.replace("DIGEST", &digest))));
    let abandoned = store.path(&format!("v1/dev/blobs/ab/{digest}.0.1f.part"));
    theirs.iter().chain([&abandoned]).for_each(|file| ann.write(file, "mine"));
    ann.sh(&format!("find '{}' -type f -exec touch -d yesterday {{}} +", store.path("").display()));
    ann.ox("gc --remote --max-cache-size 0").assert_calm().assert_says("Removed 2 results and 2 files");
    let mut left = files_below(store.path(""));
    left.sort();
    theirs.sort();
    assert_eq!(left, theirs);
}
