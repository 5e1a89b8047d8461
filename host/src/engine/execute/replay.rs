//! What a task printed, kept so that a hit can print it again.
//!
//! A transcript is one blob of frames: a byte for the stream, the length in four bytes, little-endian, and the bytes.

use crate::action::Job;
use crate::engine::event::Event;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::key::Digest;
use crate::process::Stream;
use crate::workspace::Stat;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

const LONGEST_FRAME: usize = 1 << 16;

/// A transcript that is being written, to a file without a name.
pub struct Transcript(io::Result<File>);

impl Transcript {
    pub fn new(round: &Round, job: Job) -> Result<Self> {
        round.materializer().unnamed_file(&[&job.scratch()[..], b".transcript"].concat()).map(|file| Self(Ok(file)))
    }

    pub fn write(&mut self, stream: Stream, bytes: &[u8]) {
        for piece in bytes.chunks(LONGEST_FRAME) {
            let frame = [&[stream as u8][..], &(piece.len() as u32).to_le_bytes(), piece].concat();
            if let Ok(Err(error)) = self.0.as_mut().map(|file| file.write_all(&frame)) {
                self.0 = Err(error);
            }
        }
    }

    /// Puts it in the job's cache, unless it is empty, and gives its digest and size.
    pub fn store(self, round: &Round, job: Job) -> Result<Option<(Digest, u64)>> {
        let stored = self.0.and_then(|mut file| {
            file.rewind()?;
            let stat = Stat::of_file(&file)?;
            (stat.stamp.size > 0).then(|| Ok((round.store(job).cache.put(&file, &stat)?, stat.stamp.size))).transpose()
        });
        stored.context(|| format!("cannot keep what job `{}` printed", job.id()))
    }
}

/// Prints the transcript of the job's last result, if the user asked for this job.
pub fn replay(round: &Round, job: Job) {
    let Some(digest) = job.is_shown().then(|| round.results.row(job).replay).flatten() else { return };
    let Some(file) = round.store(job).cache.open_blob(&digest) else { return };
    let (mut reader, mut head, mut buffer) = (BufReader::new(file), [0; 5], vec![0; LONGEST_FRAME]);
    while reader.read_exact(&mut head).is_ok() && !round.is_cancelled(job) {
        let [stream, length @ ..] = head;
        let Some(piece) = buffer.get_mut(..u32::from_le_bytes(length) as usize) else { return };
        if reader.read_exact(piece).is_ok() {
            let stream = if stream == Stream::Stdout as u8 { Stream::Stdout } else { Stream::Stderr };
            round.emit(Event::Output(job, stream, piece));
        }
    }
}
