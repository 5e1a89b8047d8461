//! Cutting what jobs print into lines, so that jobs running side by side do not mix within one.

use crate::action::JobId;
use crate::process::Stream;
use bstr::ByteSlice;

/// A longer line is passed on in pieces.
const LONGEST: usize = 1 << 16;

/// By job: the unfinished line of each stream.
#[derive(Default)]
pub struct Lines(foldhash::HashMap<JobId, [Vec<u8>; 2]>);

impl Lines {
    pub fn push(&mut self, job: JobId, stream: Stream, bytes: &[u8]) -> Vec<String> {
        let rest = &mut self.0.entry(job).or_default()[stream as usize];
        rest.extend_from_slice(bytes);
        let end = if rest.len() > LONGEST { rest.len() } else { rest.rfind_byte(b'\n').map_or(0, |last| last + 1) };
        rest.drain(..end).as_slice().lines().map(|line| line.to_str_lossy().into_owned()).collect()
    }

    pub fn finish(&mut self, job: JobId) -> impl Iterator<Item = (Stream, String)> + use<> {
        let rests = [Stream::Stdout, Stream::Stderr].into_iter().zip(self.0.remove(&job).unwrap_or_default());
        rests.filter(|(_, rest)| !rest.is_empty()).map(|(stream, rest)| (stream, rest.to_str_lossy().into_owned()))
    }
}
