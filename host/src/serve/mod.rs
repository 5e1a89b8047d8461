//! The server through which a program in another language uses a workspace's cache. `python/ox/_child.py` is its client.
//!
//! The program keys and computes its calls itself. The server looks them up, stores them, and describes the past.
//! It serves one socket, and ends when that closes or falls silent: the client then starts another.

mod calls;
mod files;
mod past;
mod request;
mod session;
mod wire;

pub use wire::Warnings;

use crate::error::Result;
use crate::project::Location;
use request::Request;
use session::Session;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use wire::Wire;

/// After so long without a request, other processes get to see which results were used.
const PAUSE: Duration = Duration::from_millis(500);

/// After so long the server ends. Its successor reads the workflow again, and gives a remote that failed a new chance.
const IDLE: Duration = Duration::from_secs(30);

pub fn serve(socket: UnixStream, warnings: &Warnings, locate: impl FnOnce() -> Result<Location>) -> Result<()> {
    let mut wire = Wire::new(socket, warnings);
    let Some((settings, _)) = wire.receive()? else { return Ok(()) };
    let mut session = match locate().and_then(|location| Session::open(location, &settings)) {
        Ok(session) => session,
        Err(error) => {
            wire.send(Err(error));
            return Ok(());
        }
    };
    wire.send(Ok(session.greeting()));
    let is_awaited = loop {
        if !wire.waits_for(PAUSE) {
            session.tidy();
            if !wire.waits_for(IDLE) {
                break false;
            }
        }
        match wire.receive() {
            Ok(Some((Request::Close {}, _))) => break true,
            Ok(Some(_)) if session.has_lost_cache() => break false,
            Ok(Some((request, payload))) => wire.send(session.answer(request, &payload)),
            Ok(None) => break false,
            Err(error) => {
                wire.send(Err(error));
                break false;
            }
        }
    };
    if !is_awaited {
        // Uploads may take long, and the client must not wait for them with its next request.
        wire.hang_up();
    }
    session.finish();
    wire.send(Ok(serde_json::Value::Null.into()));
    Ok(())
}
