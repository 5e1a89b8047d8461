//! Trials as rows of params and metrics, and the differences between two sets of rows.

use super::cell::{Cell, Named};
use super::read::Reader;
use super::trial::Trial;
use crate::error::{Error, Result};
use crate::workspace::path;
use bstr::ByteSlice;
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

pub struct Row<'a> {
    pub trial: &'a Trial,
    /// The trial's wildcards and its params.
    pub params: Named,
    pub metrics: Named,
}

/// A row for each trial that has metrics, and the errors for the files that could not be read.
pub fn rows<'a>(reader: Reader, trials: &'a [Trial]) -> (Vec<Row<'a>>, Vec<Error>) {
    let (mut rows, mut errors) = (Vec::new(), Vec::new());
    for trial in trials {
        let read = |file: &&super::trial::Measured| reader.document(&file.path, &file.digest, trial.key);
        let files: Vec<_> = trial.files.iter().filter(|file| file.plot.is_none()).collect();
        let named = files.iter().map(|file| read(file).map(|it| it.named()).map_err(|error| errors.push(error)));
        let named: Vec<_> = named.map(Result::unwrap_or_default).collect();
        let mut metrics = Named::new();
        for (file, (name, cell)) in
            files.iter().zip(named).flat_map(|(file, all)| all.into_iter().map(move |it| (file, it)))
        {
            // A name that an earlier file has too goes by this file's name, or failing that by its path.
            let [short, long] = [path::split(file.pattern.as_bytes()).1, file.pattern.as_bytes()]
                .map(|it| format!("{}:{name}", it.as_bstr()));
            let free = [name, short].into_iter().find(|name| !metrics.contains_key(name));
            metrics.insert(free.unwrap_or(long), cell);
        }
        let params = trial.wildcards.clone().into_iter().chain(trial.params.clone()).collect();
        rows.extend((!files.is_empty()).then_some(Row { trial, params, metrics }));
    }
    (rows, errors)
}

/// Sorts by a metric, a param or `job`, which a minus before it reverses. Numbers come before text, and blanks last.
pub fn sort(rows: &mut [Row], by: &str) -> Result<()> {
    let (name, is_reversed) = by.strip_prefix('-').map_or((by, false), |name| (name, true));
    let known = BTreeSet::from_iter(rows.iter().flat_map(|row| row.metrics.keys().chain(row.params.keys())));
    if !rows.is_empty() && name != "job" && known.iter().all(|other| *other != name) {
        return Err(Error::unknown("column", name, known));
    }
    let cell = |row: &Row| {
        let job = || (name == "job").then(|| Cell { text: row.trial.job.clone(), is_number: false });
        row.metrics.get(name).or(row.params.get(name)).cloned().or_else(job)
    };
    let turn = |order: Ordering| if is_reversed { order.reverse() } else { order };
    rows.sort_by(|a, b| match (cell(a), cell(b)) {
        (Some(a), Some(b)) => match (a.number(), b.number()) {
            (Some(a), Some(b)) => turn(a.total_cmp(&b)),
            (None, None) => turn(a.text.cmp(&b.text)),
            (a, b) => a.is_none().cmp(&b.is_none()),
        },
        (a, b) => a.is_none().cmp(&b.is_none()),
    });
    Ok(())
}

pub struct Difference {
    pub job: String,
    /// `param` or `metric`.
    pub kind: &'static str,
    pub name: String,
    pub old: Option<Cell>,
    pub new: Option<Cell>,
    /// For the old side and the new: whether the job's result is out of date there.
    pub is_stale: [bool; 2],
}

impl Difference {
    /// The new number less the old. It is rounded, so that `0.3 - 0.1` is `0.2`.
    pub fn change(&self) -> Option<f64> {
        let (old, new) = (self.old.as_ref()?.number()?, self.new.as_ref()?.number()?);
        let magnitude = |number: f64| number.abs().log10().floor() as i32;
        let digits = if old == new { 0 } else { 14 - (magnitude(old.abs().max(new.abs())) - magnitude(new - old)) };
        format!("{:.*e}", digits.clamp(0, 14) as usize, new - old)
            .parse()
            .ok()
            .filter(|change: &f64| change.is_finite())
    }
}

/// For each job: each of its params, and then each of its metrics.
pub fn differences(old: &[Row], new: &[Row]) -> Vec<Difference> {
    // A job whose rule has been renamed still writes the same file.
    let by_file =
        BTreeMap::from_iter(new.iter().filter_map(|row| Some((&row.trial.files.first()?.path, &row.trial.job))));
    let (mut cells, mut stale) = (BTreeMap::<(&String, bool, &String), [Option<Cell>; 2]>::new(), BTreeSet::new());
    for (side, row) in
        [old, new].into_iter().enumerate().flat_map(|(side, rows)| rows.iter().map(move |row| (side, row)))
    {
        let job = row.trial.files.first().and_then(|file| by_file.get(&file.path).copied()).unwrap_or(&row.trial.job);
        stale.extend(row.trial.is_stale.then_some((job, side)));
        for (is_metric, named) in [(false, &row.trial.params), (true, &row.metrics)] {
            for (name, cell) in named {
                cells.entry((job, is_metric, name)).or_default()[side] = Some(cell.clone());
            }
        }
    }
    let difference = |((job, is_metric, name), [old, new]): ((&String, bool, &String), [_; 2])| Difference {
        job: job.clone(),
        kind: if is_metric { "metric" } else { "param" },
        name: name.clone(),
        old,
        new,
        is_stale: [0, 1].map(|side| stale.contains(&(job, side))),
    };
    cells.into_iter().map(difference).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_has_no_digits_that_only_binary_fractions_give() {
        let cases =
            [("0.1", "0.3", 0.2), ("0.9123", "0.9124", 0.0001), ("1e-9", "3e-9", 2e-9), ("1000000.5", "1", -999999.5)];
        for (old, new, change) in cases.into_iter().chain([("0", "0.0", 0.0)]) {
            let [old, new] = [old, new].map(|text| Some(Cell::guess(text)));
            assert_eq!(
                Difference { job: String::new(), kind: "", name: String::new(), old, new, is_stale: [false; 2] }
                    .change(),
                Some(change)
            );
        }
    }
}
