//! Plugins by URL, from a server on loopback.

use super::bad_input::kept;
use super::{Project, SHOUT, digest, frozen};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// Answers every request alike, and counts them.
pub struct Server {
    pub url: String,
    state: Arc<Mutex<(Vec<u8>, usize)>>,
}

impl Server {
    /// It serves the frozen executor.
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/upper.wasm", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new((whole("executor"), 0)));
        let shared = Arc::clone(&state);
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| serve(&client, &shared)));
        Self { url, state }
    }

    fn answer_with(&self, response: Vec<u8>) {
        self.state.lock().unwrap().0 = response;
    }

    pub fn requests(&self) -> usize {
        self.state.lock().unwrap().1
    }
}

fn serve(mut client: &TcpStream, state: &Mutex<(Vec<u8>, usize)>) {
    BufReader::new(client).lines().map_while(Result::ok).find(String::is_empty);
    let mut state = state.lock().unwrap();
    state.1 += 1;
    // The client may have seen enough.
    let _ = client.write_all(&state.0);
}

fn response(status: &str, body: &[u8]) -> Vec<u8> {
    [format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len()).as_bytes(), body]
        .concat()
}

fn whole(kind: &str) -> Vec<u8> {
    response("200 OK", &std::fs::read(frozen(kind)).unwrap())
}

/// A project that keeps its downloads to itself, and reaches loopback through no proxy.
pub fn downloading(workflow: &str) -> Project {
    let mut project = Project::new(workflow).with_own_cache();
    project.set("no_proxy", "127.0.0.1");
    project.set("NO_PROXY", "127.0.0.1");
    project.write("in.txt", "quiet\n");
    project
}

fn pinned(server: &Server) -> Project {
    downloading(&format!(
        "[plugin.upper]\nurl = \"{}\"\nblake3 = \"{}\"\n{SHOUT}",
        server.url,
        digest(&frozen("executor"))
    ))
}

#[test]
fn a_plugin_is_fetched_once_and_then_works_offline_in_any_workspace() {
    let server = Server::start();
    let project = pinned(&server);
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "QUIET\n");

    server.answer_with(Vec::new());
    project.sh("rm -rf .oxymake out.txt ../xdg/ox/compiled");
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(server.requests(), 1);
}

#[test]
fn a_run_with_nothing_to_do_needs_neither_the_download_nor_its_server() {
    let server = Server::start();
    let project = pinned(&server);
    project.ox("run").assert_ran(["shout"]);
    server.answer_with(Vec::new());
    project.sh("rm -r ../xdg/ox");
    project.ox("run").assert_ran_nothing();
}

#[test]
fn a_url_without_a_pin_is_not_fetched() {
    let server = Server::start();
    let project = downloading(&format!("[plugin.upper]\nurl = \"{}\"\n{SHOUT}", server.url));
    project.ox("run").assert_fails(["upper", "blake3"]);
    assert_eq!(server.requests(), 0);
}

#[test]
fn a_download_that_is_cut_missing_or_swapped_is_not_kept() {
    let server = Server::start();
    let project = pinned(&server);
    for (answer, word) in [
        (whole("executor")[..30_000].to_vec(), &server.url[..]),
        (Vec::new(), &server.url),
        (response("404 Not Found", b"no"), "404"),
        (whole("validator"), &digest(&frozen("validator"))[..8]),
    ] {
        server.answer_with(answer);
        project.ox("run").assert_fails(["upper", word, "hint:"]);
        assert_eq!(kept(&project, "plugins"), [""; 0]);
    }
    server.answer_with(whole("executor"));
    project.ox("run").assert_ran(["shout"]);
}

#[test]
fn a_download_over_the_limit_is_refused_by_name_whether_or_not_it_states_its_size() {
    let server = Server::start();
    let project = pinned(&server);
    let stated = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", (256 << 20) + 1).into_bytes();
    let (head, mut unstated) = (b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n", vec![0; 257 << 20]);
    unstated[..head.len()].copy_from_slice(head);
    for answer in [stated, unstated] {
        server.answer_with(answer);
        project.ox("run").assert_fails([&server.url, "the size of a plugin is over the limit of 256 MiB", "hint:"]);
        assert_eq!(kept(&project, "plugins"), [""; 0]);
    }
}

#[test]
fn a_redirect_is_followed() {
    let (front, back) = (Server::start(), Server::start());
    front.answer_with(response(&format!("302 Found\r\nLocation: {}", back.url), b""));
    pinned(&front).ox("run").assert_ran(["shout"]);
    assert_eq!(back.requests(), 1);
}

#[test]
fn a_kept_download_that_was_damaged_is_fetched_again() {
    let server = Server::start();
    let project = pinned(&server);
    project.ox("run").assert_ran(["shout"]);
    for file in kept(&project, "plugins") {
        project.remove(&file);
        project.write(file, std::fs::read(frozen("validator")).unwrap());
    }
    project.sh("rm -rf .oxymake out.txt ../xdg/ox/compiled");
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(server.requests(), 2);
}

#[test]
fn the_same_plugin_by_path_and_by_url_gives_the_same_key() {
    let server = Server::start();
    let project = pinned(&server);
    project.ox("run").assert_ran(["shout"]);
    project.write("upper.wasm", std::fs::read(frozen("executor")).unwrap());
    project.edit(&format!("url = \"{}\"", server.url), "path = \"upper.wasm\"");
    project.ox("run").assert_ran_nothing();
}
