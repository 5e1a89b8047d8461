//! Cutting a file by its content, with FastCDC. An insertion changes the chunk that it falls in, and seldom another.

use super::objects::LARGEST;
use fastcdc::v2020::FastCDC;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Other sizes would give other chunks. Any release could read those, but none would be shared with the earlier ones.
pub const SMALLEST: usize = 512 << 10;
const AVERAGE: usize = 1 << 20;

/// Most chunks end before this, so the rest of the window is seldom read.
const LIKELY: usize = 3 << 19;

/// Gives the offset and the length of each chunk.
pub struct Cutter<'a> {
    file: &'a File,
    size: u64,
    offset: u64,
    window: Vec<u8>,
}

impl<'a> Cutter<'a> {
    pub fn new(file: &'a File, size: u64) -> Self {
        Self { file, size, offset: 0, window: vec![0; LARGEST] }
    }

    /// No cut depends on a chunk's first `SMALLEST` bytes, so those are not read.
    fn next_length(&mut self) -> io::Result<usize> {
        let left = (self.size - self.offset).min(LARGEST as u64) as usize;
        let mut filled = SMALLEST.min(left);
        for end in [LIKELY.min(left), left] {
            self.file.read_exact_at(&mut self.window[filled..end], self.offset + filled as u64)?;
            filled = end;
            let (_, cut) = FastCDC::new(&self.window[..end], SMALLEST, AVERAGE, LARGEST).cut(0, end);
            if cut < end {
                return Ok(cut);
            }
        }
        Ok(left)
    }
}

impl Iterator for Cutter<'_> {
    type Item = io::Result<(u64, usize)>;

    fn next(&mut self) -> Option<Self::Item> {
        let (offset, length) = (self.offset, (self.offset < self.size).then(|| self.next_length())?);
        self.offset = length.as_ref().map_or(self.size, |length| offset + *length as u64);
        Some(length.map(|length| (offset, length)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cuts_are_those_of_fastcdc_over_the_whole_file() {
        let mut bytes = vec![0; 30 << 20];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes[..20 << 20]);
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&bytes, 0).unwrap();
        for size in [1, SMALLEST, SMALLEST + 1, LIKELY + 1, (20 << 20) + 7, bytes.len()] {
            let whole = FastCDC::new(&bytes[..size], SMALLEST, AVERAGE, LARGEST);
            let expected: Vec<_> = whole.map(|chunk| (chunk.offset as u64, chunk.length)).collect();
            assert_eq!(Cutter::new(&file, size as u64).map(Result::unwrap).collect::<Vec<_>>(), expected, "{size}");
        }
    }
}
