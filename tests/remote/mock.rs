//! An HTTP store in memory, for the ways to fail that a real server cannot be asked for.

use super::User;
use super::servers::listen;
use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub enum Act {
    /// What is stored at `/PATH` is also served at `/mirror/PATH`.
    Serve,
    /// With a body that repeats the request's headers, as some error pages do.
    Status(u16),
    /// With this status, to this path.
    Redirect(u16, String),
    /// Answers with a page for logging in, and the status 200.
    Page,
    /// With this status, these headers and this body.
    Answer(u16, &'static str, String),
    Hang,
    Late(Duration),
    /// Sends an endless answer, so many bytes every 50 ms.
    Endless(usize),
    HangUp,
    /// Keeps the first half of an upload, and hangs up.
    Cut,
}

type Policy = Arc<dyn Fn(&str) -> Act + Send + Sync>;

struct State {
    objects: HashMap<String, Vec<u8>>,
    /// Each as its method and its path.
    requests: Vec<String>,
    policy: Policy,
}

pub struct Mock {
    pub socket: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Mock {
    pub fn new() -> Self {
        let (listener, policy) = (listen(), Arc::new(|_: &str| Act::Serve));
        let state = Arc::new(Mutex::new(State { objects: HashMap::new(), requests: Vec::new(), policy }));
        let mock = Self { socket: listener.local_addr().unwrap(), state: state.clone() };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = state.clone();
                std::thread::spawn(move || answer(&stream, &state));
            }
        });
        mock
    }

    /// From now on, `policy` sees the head of each request. The earlier requests are forgotten.
    pub fn act(&self, policy: impl Fn(&str) -> Act + Send + Sync + 'static) {
        let mut state = self.state.lock().unwrap();
        (state.policy, state.requests) = (Arc::new(policy), Vec::new());
    }

    /// How many requests had this method, and this text in their path.
    pub fn count(&self, method: &str, text: &str) -> usize {
        let state = self.state.lock().unwrap();
        state.requests.iter().filter(|request| request.starts_with(method) && request.contains(text)).count()
    }

    /// The size of all objects.
    pub fn size(&self) -> usize {
        self.state.lock().unwrap().objects.values().map(Vec::len).sum()
    }

    /// The size of the objects that were downloaded since `act`. A request for a range counts as none.
    pub fn downloaded(&self) -> usize {
        let state = self.state.lock().unwrap();
        state.requests.iter().filter_map(|request| state.objects.get(request.strip_prefix("GET ")?)).map(Vec::len).sum()
    }

    pub fn user(&self, workflow: &str) -> User {
        User::new(workflow).with("OX_CACHE_REMOTE", format!("http://{}/team", self.socket))
    }
}

fn answer(mut stream: &TcpStream, state: &Mutex<State>) -> Option<()> {
    let (mut reader, mut head) = (BufReader::new(stream), String::new());
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|size| *size > 0)?;
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body).ok()?;
    let (method, path) = head.split(' ').next().zip(head.split(' ').nth(1))?;
    let policy = state.lock().unwrap().policy.clone();
    state
        .lock()
        .unwrap()
        .requests
        .push(format!("{method} {path}{}", if head.contains("\nrange: ") { " in part" } else { "" }));

    let serve = |length| match (method, &mut state.lock().unwrap().objects) {
        ("PUT", objects) => (objects.insert(path.into(), body[..length].to_vec()).map_or(201, |_| 200), Vec::new()),
        ("GET", objects) => {
            objects.get(path.trim_start_matches("/mirror")).map_or((404, Vec::new()), |object| (200, object.clone()))
        }
        _ => (405, Vec::new()),
    };
    let mut location = String::new();
    let (status, body) = match policy(&head) {
        Act::Serve => serve(body.len()),
        Act::Cut => {
            serve(body.len() / 2);
            return None;
        }
        Act::Status(status) => (status, head.clone().into_bytes()),
        Act::Redirect(status, path) => {
            location = format!("location: {path}\r\n");
            (status, Vec::new())
        }
        Act::Answer(status, headers, body) => {
            location = headers.into();
            (status, body.into_bytes())
        }
        Act::Page => (200, b"<!DOCTYPE html><title>Sign in</title>".to_vec()),
        Act::Hang => return reader.read(&mut [0]).ok().map(drop),
        Act::HangUp => return None,
        Act::Late(delay) => {
            std::thread::sleep(delay);
            serve(body.len())
        }
        Act::Endless(size) => {
            stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 999999999999\r\n\r\n").ok()?;
            loop {
                stream.write_all(&vec![0; size]).ok()?;
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    };
    let head = format!("HTTP/1.1 {status} X\r\n{location}connection: close\r\ncontent-length: {}\r\n\r\n", body.len());
    stream.write_all(&[head.as_bytes(), &body].concat()).ok()
}
