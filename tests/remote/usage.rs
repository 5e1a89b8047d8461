//! Settings that are wrong.

use super::servers::{PASSWORD, listen};
use super::{CHAIN, User};

#[test]
fn bad_settings_name_their_line() {
    let server = listen();
    for (setting, complaint) in [
        ("remote = 's4://bucket'", "s3"),
        ("remote = 'https://'", "not valid"),
        ("remote = 'redis://HOST/?db=1'", "cannot have `?`"),
        ("remote_mode = 'write'", "read-write"),
        ("trust_scope = '../main'", "cannot be the name of a scope"),
        ("trusted_scopes = ['feature/x']", "cannot be the name of a scope"),
        ("trusted_keys.main = ['ed25519:abc']", "expected a public key"),
    ] {
        let setting = setting.replace("HOST", &server.local_addr().unwrap().to_string());
        User::new(&format!("cache.{setting}\n{CHAIN}")).ox("plan").assert_fails(["Oxymakefile.toml:1", complaint]);
    }
}

#[test]
fn a_secret_in_the_wrong_place_is_not_repeated() {
    let server = listen();
    let socket = server.local_addr().unwrap();
    for start in ["redis://:SECRET", "http://ann:SECRET#", "htp://ann:SECRET"] {
        let user = User::new(&format!("cache.remote = '{}@{socket}'\n{CHAIN}", start.replace("SECRET", PASSWORD)));
        user.ox("plan").assert_fails(["Oxymakefile.toml:1", "holds a password"]).assert_silent_on(PASSWORD);
    }
    let user = User::new(CHAIN).with("OX_CACHE_REMOTE", format!("http://{socket}/{PASSWORD}@{socket}"));
    user.ox("plan").assert_fails(["%2F"]).assert_silent_on(PASSWORD);
    let user = User::new(CHAIN).with("OX_CACHE_REMOTE", "../remote").with("OX_SIGNING_KEY", PASSWORD);
    user.ox("run").assert_fails(["OX_SIGNING_KEY is not", "ox keygen"]).assert_silent_on(PASSWORD);
}

#[test]
fn commands_about_a_remote_need_one() {
    let user = User::new(CHAIN);
    user.ox("push").assert_fails(["there is no remote"]);
    user.ox("gc --remote").assert_fails(["there is no remote"]);
    user.ox("run --trust-scope a@b").assert_fails(["cannot be the name of a scope"]);
}

#[test]
fn only_commands_that_may_ask_a_remote_offer_its_flags() {
    let user = User::new(CHAIN);
    for command in ["run", "status", "checkout", "push", "gc"] {
        user.ox(&format!("{command} --help")).assert_says("--cache-remote").assert_says("--trust-scope");
    }
    for command in ["lint", "dag", "clean", "verify"] {
        user.ox(&format!("{command} --help"))
            .assert_says("--profile")
            .assert_silent_on("remote")
            .assert_silent_on("scope");
    }
    user.ox("lint --cache-remote= --trust-scope main").assert_ok();
}
