//! What a task printed, kept so that a hit can print it again.
//!
//! A transcript is one blob of frames: a byte for the stream, the length in four bytes, little-endian, and the bytes.

use crate::engine::Event;
use crate::engine::round::Round;
use crate::error::{Context, Result};
use crate::graph::Facts;
use crate::key::Digest;
use crate::process::Stream;
use crate::store::JobRow;
use crate::workspace::{Stat, Workspace};
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

const LONGEST_FRAME: usize = 1 << 16;

/// A transcript that is being written, to a file without a name.
pub struct Transcript(io::Result<File>);

impl Transcript {
    pub fn new(workspace: &Workspace, job: Facts) -> Result<Self> {
        let place = workspace.place(&[&job.scratch()[..], b".transcript"].concat())?;
        let file = place.create()?;
        place.remove().map(|()| Self(Ok(file)))
    }

    pub fn write(&mut self, stream: Stream, bytes: &[u8]) {
        for piece in bytes.chunks(LONGEST_FRAME) {
            let frame = [&[stream as u8][..], &(piece.len() as u32).to_le_bytes(), piece].concat();
            if let Ok(Err(error)) = self.0.as_mut().map(|file| file.write_all(&frame)) {
                self.0 = Err(error);
            }
        }
    }
}

impl Round<'_> {
    /// Gives its digest and size, unless it is empty.
    pub fn store_transcript(&self, job: Facts, transcript: Transcript) -> Result<Option<(Digest, u64)>> {
        let store = || -> io::Result<_> {
            let mut file = transcript.0?;
            file.rewind()?;
            let stat = Stat::of_file(&file)?;
            let put = || Ok((self.run.project.cache(job.rule).put(&file, &stat)?, stat.stamp.size));
            (stat.stamp.size > 0).then(put).transpose()
        };
        store().context(|| format!("cannot keep what job `{}` printed", job.id()))
    }

    /// Whether somebody wants to see what the job printed, and the cache does not have that.
    pub fn lacks_transcript(&self, job: Facts, row: &JobRow) -> bool {
        row.replay.is_some_and(|digest| job.is_shown() && !self.run.project.cache(job.rule).is_intact(&digest))
    }

    pub fn replay(&self, job: Facts) {
        let last = job.is_shown().then(|| self.last(job)).flatten();
        let Some(digest) = last.and_then(|last| last.row.replay) else { return };
        let Ok(file) = File::open(self.run.project.cache(job.rule).blob(&digest)) else { return };
        let (mut reader, mut head, mut buffer) = (BufReader::new(file), [0; 5], vec![0; LONGEST_FRAME]);
        while reader.read_exact(&mut head).is_ok() && !self.is_cancelled(job) {
            let [stream, length @ ..] = head;
            let Some(piece) = buffer.get_mut(..u32::from_le_bytes(length) as usize) else { return };
            if reader.read_exact(piece).is_ok() {
                let stream = if stream == Stream::Stdout as u8 { Stream::Stdout } else { Stream::Stderr };
                (self.run.observe)(Event::Output(job, stream, piece));
            }
        }
    }

    /// Reports a job as up to date, unless an earlier round has dealt with it.
    pub fn report_fresh(&self, job: Facts) {
        if self.run.earlier.is_empty() || !self.run.earlier.contains_key(&*job.identity()) {
            self.replay(job);
            (self.run.observe)(Event::Fresh(job));
        }
    }
}
