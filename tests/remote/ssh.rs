//! What only an SSH server has. `backends` has the rest.

use super::{BOTH, CHAIN, Store};

#[test]
fn an_address_may_name_the_user_the_port_and_a_folder_at_home() {
    let Some(store) = Store::sshd() else { return };
    let address = format!("ssh://{}@{}/~/data/team", store.home.sh("id -un").trim(), store.socket);
    store.home.sh("mkdir -m 2775 data/team");
    store.user(CHAIN).ox(&format!("run --cache-remote {address}")).assert_ran(BOTH).assert_calm();
    store.user(CHAIN).ox("run").assert_restored(BOTH).assert_calm();
    assert_eq!(store.home.sh("find data/team ! -perm -g=w"), "");
}

#[test]
fn what_ssh_says_of_a_failure_is_shown() {
    let Some(store) = Store::sshd() else { return };
    let user = store.user(CHAIN);
    user.ox("track in.txt").assert_ok();
    user.ox(&format!("push --cache-remote {}/no/such", store.address())).assert_fails(["nor the folder above it"]);
    user.ox("push --cache-remote ssh://lab").assert_fails(["names no folder"]);
    store.home.write("user.pub", "");
    user.ox("run").assert_ran(BOTH).assert_warned_once("Permission denied");
    user.ox("push").assert_fails(["the remote `ssh://lab/", "Permission denied"]);
    store.home.write("known_hosts", "");
    user.ox("push").assert_fails(["Host key verification failed"]);
    user.with("OX_SSH_COMMAND", "./nothing").ox("push").assert_fails(["cannot run `ssh`"]);
}
