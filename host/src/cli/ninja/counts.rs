//! How far a build has come, in the form that `NINJA_STATUS` asks for.

use super::args::fatal;
use crate::error::Result;
use bstr::BString;
use std::collections::VecDeque;
use std::time::Instant;

pub struct Counts {
    format: BString,
    start: Instant,
    pub total: usize,
    pub started: usize,
    pub finished: usize,
    /// When the latest jobs ended, in seconds from the start.
    ends: VecDeque<f64>,
    width: usize,
}

fn clock(seconds: f64, has_hours: bool) -> String {
    let whole = seconds as u64;
    match has_hours {
        true => format!("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60),
        false => format!("{:02}:{:02}", whole / 60, whole % 60),
    }
}

impl Counts {
    /// The current rate is that of the last `width` jobs.
    pub fn new(format: Option<&[u8]>, width: usize) -> Result<Self> {
        let (format, ends) = (format.unwrap_or(b"[%f/%t] ").into(), VecDeque::new());
        let counts = Self { format, start: Instant::now(), total: 0, started: 0, finished: 0, ends, width };
        counts.prefix().map(|_| counts)
    }

    pub fn finish_one(&mut self) {
        self.finished += 1;
        self.ends.push_back(self.start.elapsed().as_secs_f64());
        self.ends.drain(..self.ends.len().saturating_sub(self.width.max(2)));
    }

    pub fn prefix(&self) -> Result<Vec<u8>> {
        let (mut text, mut bytes) = (Vec::new(), self.format.iter());
        while let Some(&byte) = bytes.next() {
            match byte {
                b'%' => text.extend(self.placeholder(bytes.next().map_or('\0', |byte| (*byte).into()))?.bytes()),
                _ => text.push(byte),
            }
        }
        Ok(text)
    }

    fn placeholder(&self, letter: char) -> Result<String> {
        let &Self { total, started, finished, .. } = self;
        let elapsed = self.start.elapsed().as_secs_f64();
        let left = (finished > 0).then(|| elapsed * total.saturating_sub(finished) as f64 / finished as f64);
        let has_hours = elapsed.max(left.unwrap_or(0.0)) >= 3600.0;
        let rate = |jobs: usize, seconds: f64| {
            if seconds > 0.0 { format!("{:.1}", jobs as f64 / seconds) } else { "?".into() }
        };
        Ok(match letter {
            '%' => "%".into(),
            's' => started.to_string(),
            't' => total.to_string(),
            'u' => total.saturating_sub(started).to_string(),
            'f' => finished.to_string(),
            // The job that a line is about counts as running.
            'r' => (started - finished).max(1).to_string(),
            'p' | 'P' => format!("{:3}%", (100 * finished).checked_div(total).unwrap_or(0)),
            'o' => rate(finished, elapsed),
            'c' => {
                rate(self.ends.len(), self.ends.back().zip(self.ends.front()).map_or(0.0, |(last, first)| last - first))
            }
            'e' => format!("{elapsed:.3}"),
            'w' => clock(elapsed, has_hours),
            'E' => left.map_or("?".into(), |left| format!("{left:.3}")),
            'W' => left.map_or("?".into(), |left| clock(left, has_hours)),
            _ => return Err(fatal(format!("unknown placeholder '%{letter}' in $NINJA_STATUS"))),
        })
    }
}
