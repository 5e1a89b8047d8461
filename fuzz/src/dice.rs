/// The fuzzer's bytes as a series of choices. Once they run out, every choice is the first.
pub struct Dice<'a>(pub &'a [u8]);

impl<'a> Dice<'a> {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.split_off_first().map_or(0, |&byte| usize::from(byte) % bound)
    }

    pub fn flag(&mut self) -> bool {
        self.below(2) == 1
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn up_to<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.below(most + 1)).map(|_| make(self)).collect()
    }

    /// The bytes before the next NUL.
    pub fn bytes(&mut self) -> &'a [u8] {
        let (bytes, rest) = bstr::ByteSlice::split_once_str(self.0, "\0").unwrap_or((self.0, b""));
        self.0 = rest;
        bytes
    }

    pub fn text(&mut self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }
}

/// Slow checks take one input in so many. The choice follows from the input, so a finding can be replayed.
impl Dice<'_> {
    pub fn is_one_in(&self, many: u8) -> bool {
        blake3::hash(self.0).as_bytes()[0].is_multiple_of(many)
    }
}
