//! The plots of trials as charts. Each chart is one column of one pattern of files, with a line for each trial.

use super::cell::{Cell, Columns};
use super::read::Reader;
use super::sheet::is_label;
use super::trial::Trial;
use crate::error::{Error, Result};
use crate::workflow::Axes;
use serde::Serialize;
use std::collections::BTreeSet;

/// A longer line is thinned to about this many points.
const MOST_POINTS: usize = 1000;

/// A first column of such a name, or one whose values never fall, is what the others are drawn against.
const COUNTERS: [&str; 6] = ["step", "epoch", "iteration", "iter", "x", "time"];

/// Rows are grouped by a column of names only if it has no more than so many.
const MOST_GROUPS: usize = 20;

/// A height that is no finite number is NaN, which JSON has as `null`.
type Points = Vec<[f64; 2]>;

#[derive(Serialize)]
pub struct Chart {
    pub file: String,
    pub x: String,
    pub y: String,
    pub lines: Vec<Line>,
}

#[derive(Serialize)]
pub struct Line {
    /// An index into the trials of all sets, one after another.
    pub trial: usize,
    pub points: Points,
    pub is_thinned: bool,
}

/// Keeps the ends, and the lowest and the highest point of each stretch, so that no spike is lost. NaN is the highest.
fn thin(points: &[[f64; 2]]) -> Points {
    let mut kept = vec![0, points.len() - 1];
    let length = points.len().div_ceil(MOST_POINTS / 2);
    for start in (0..points.len()).step_by(length) {
        let (stretch, by_height) =
            (start..points.len().min(start + length), |a: &usize, b: &usize| points[*a][1].total_cmp(&points[*b][1]));
        kept.extend(stretch.clone().min_by(by_height).into_iter().chain(stretch.max_by(by_height)));
    }
    kept.sort_unstable();
    kept.dedup();
    kept.into_iter().map(|index| points[index]).collect()
}

fn is_not_finite(cell: &Cell) -> bool {
    cell.text.replace('.', "").parse::<f64>().is_ok_and(|number| !number.is_finite())
}

/// The name of the horizontal axis, and the points of each column that is drawn against it.
fn lines(Columns { names, rows }: &Columns, axes: &Axes) -> Result<(String, Vec<(String, Points)>)> {
    let find =
        |name: &String| names.iter().position(|it| it == name).ok_or_else(|| Error::unknown("column", name, names));
    let numbers = |column: usize| rows.iter().filter_map(move |row| row[column].number());
    let numeric: Vec<_> = (0..names.len()).filter(|column| numbers(*column).next().is_some()).collect();
    let counter = numeric.iter().find(|column| COUNTERS.contains(&&*names[**column].to_lowercase()));
    let likely = counter.or(numeric.first().filter(|first| numbers(**first).is_sorted())).filter(|_| numeric.len() > 1);
    let x = axes.x.as_ref().map(find).transpose()?.or(likely.copied());
    let ys = match &axes.y[..] {
        [] => numeric.into_iter().filter(|column| Some(*column) != x).collect(),
        chosen => chosen.iter().map(find).collect::<Result<Vec<_>>>()?,
    };
    if let Some(x) = x.filter(|x| numbers(*x).next().is_none() && !rows.is_empty()) {
        let error = Error::invalid(format!("its column `{}` holds no numbers", names[x]));
        return Err(error.hint("only lines are drawn; without `x`, they go by the rows' numbers"));
    }
    // Rows of several kinds, such as `train` and `test`, come with a column that says which.
    let kinds = |column: usize| BTreeSet::from_iter(rows.iter().map(|row| &*row[column].text));
    let is_grouping = |column: &usize| {
        rows.iter().all(|row| is_label(&row[*column]))
            && (2..=MOST_GROUPS.min(rows.len() / 2)).contains(&kinds(*column).len())
    };
    let group = (0..names.len()).find(is_grouping);
    let groups = group.map_or(vec![None], |column| kinds(column).into_iter().map(Some).collect());
    let line = |(y, kind): (usize, Option<&str>)| {
        let own = rows.iter().filter(|row| group.map(|column| &*row[column].text) == kind);
        let point = |(index, row): (usize, &Vec<Cell>)| {
            let height = row[y].number().or(is_not_finite(&row[y]).then_some(f64::NAN))?;
            Some([x.map_or(Some(index as f64), |x| row[x].number())?, height])
        };
        let name = kind.map_or(names[y].clone(), |kind| format!("{} ({kind})", names[y]));
        (name, Vec::from_iter(own.enumerate().filter_map(point)))
    };
    let all = ys.into_iter().flat_map(|y| groups.iter().map(move |kind| (y, *kind)));
    let lines: Vec<_> = all.map(line).filter(|(_, points)| !points.is_empty()).collect();
    if lines.is_empty() {
        return Err(Error::invalid("it has no numbers to draw")
            .hint("give it a column of numbers, or name others as `x` and `y`"));
    }
    Ok((x.map_or("row".into(), |x| names[x].clone()), lines))
}

/// A plot that cannot be drawn is left out, with a warning.
pub fn charts(sets: &[(Reader, &[Trial])]) -> Vec<Chart> {
    let mut charts = Vec::<Chart>::new();
    let trials = sets.iter().flat_map(|(reader, trials)| trials.iter().map(move |trial| (reader, trial)));
    for (index, (reader, trial)) in trials.enumerate() {
        for (file, axes) in trial.files.iter().filter_map(|file| Some((file, file.plot.as_ref()?))) {
            let read = reader.document(&file.path, &file.digest, trial.key).and_then(|document| {
                let drawn = lines(&document.columns().unwrap_or_default(), axes);
                drawn.map_err(|error| error.within(format!("`{}`", reader.shown(&file.path))))
            });
            let Ok((x, lines)) = read.inspect_err(|error| reader.warn(&error.clone().within("a plot is left out")))
            else {
                continue;
            };
            for (y, points) in lines {
                let known =
                    charts.iter().position(|chart| [&chart.file, &chart.x, &chart.y] == [&file.pattern, &x, &y]);
                let known = known.unwrap_or_else(|| {
                    charts.push(Chart { file: file.pattern.clone(), x: x.clone(), y, lines: Vec::new() });
                    charts.len() - 1
                });
                let is_thinned = points.len() > MOST_POINTS;
                charts[known].lines.push(Line {
                    trial: index,
                    points: if is_thinned { thin(&points) } else { points },
                    is_thinned,
                });
            }
        }
    }
    charts
}
