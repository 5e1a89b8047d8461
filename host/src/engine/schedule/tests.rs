//! The queue and the pool, driven by hand.

use super::pool::{Capacity, Pool};
use super::queue::{Queue, Work};
use crate::action::{Action, Graph, JobId};
use crate::engine::outcome::{Outcome, Status, Turn};
use std::time::{Duration, Instant};

const DONE: Outcome = Outcome::Ended(Status::Succeeded);

/// Appends a job for each list of the jobs that it reads.
fn append(graph: &Graph, jobs: &[&[usize]]) {
    for deps in jobs {
        let action = Action::shell("job", "").output(graph.job_count().to_string());
        let action = deps.iter().fold(action, |action, dep| action.input(dep.to_string()));
        let spellings = &|file: &[u8]| vec![file.into()];
        action.finish(spellings).unwrap().append_to(graph, spellings).unwrap();
    }
}

fn queue<'a>(graph: &'a Graph, jobs: &[&[usize]], durations: &[Option<u64>], width: usize) -> Queue<'a> {
    append(graph, jobs);
    Queue::new(graph, durations, Pool::new(Capacity { width, ..Capacity::default() }), &|_| false, 1)
}

fn turns(queue: &mut Queue, now: Instant) -> Vec<Turn> {
    std::iter::from_fn(|| queue.next(now))
        .map(|work| if let Work::Turn(turn) = work { turn } else { panic!() })
        .collect()
}

/// Gives every job that may start its turn, ends each with `outcome`, and says which they were.
fn step(queue: &mut Queue, now: Instant, outcome: impl Fn() -> Outcome) -> Vec<usize> {
    turns(queue, now).into_iter().map(|turn| (turn.job.index(), queue.finish(turn, outcome(), now)).0).collect()
}

#[test]
fn the_longest_chain_starts_first_and_no_more_than_the_width_at_once() {
    let (graph, now) = (Graph::default(), Instant::now());
    let mut queue = queue(&graph, &[&[], &[], &[], &[], &[0, 2]], &[None, Some(50), Some(1), Some(9), Some(99)], 2);
    assert_eq!(step(&mut queue, now, || DONE), [2, 1]);
    assert_eq!(step(&mut queue, now, || DONE), [4, 3]);
    assert!(queue.is_drained());
}

#[test]
fn a_retry_waits_for_its_time_and_a_failure_stops_the_rest() {
    let (graph, now, wait) = (Graph::default(), Instant::now(), Duration::from_secs(9));
    let mut queue = queue(&graph, &[&[], &[0]], &[Some(0); 2], 2);
    assert_eq!(step(&mut queue, now, || Outcome::Retry(wait)), [0]);
    assert!(turns(&mut queue, now).is_empty() && !queue.is_drained());
    let turn = turns(&mut queue, now + wait).remove(0);
    assert_eq!(turn.attempt, 2);
    queue.finish(turn, Outcome::Ended(Status::Failed), now);
    assert!(queue.is_drained());
    assert_eq!(queue.statuses, [Status::Failed, Status::Open]);
}

#[test]
fn a_fresh_job_is_reopened_for_a_reader_and_is_tidied_before_any_other_turn() {
    let (graph, now) = (Graph::default(), Instant::now());
    append(&graph, &[&[], &[0], &[1]]);
    let pool = Pool::new(Capacity { width: 2, ..Capacity::default() });
    let mut queue = Queue::new(&graph, &[None, Some(0), Some(0)], pool, &|job| job.index.index() == 0, 1);
    assert_eq!(step(&mut queue, now, || Outcome::Needs(vec![JobId::new(0)])), [1]);
    assert_eq!([step(&mut queue, now, || DONE), step(&mut queue, now, || DONE)], [[0], [1]]);
    assert!(matches!((queue.next(now), queue.next(now)), (Some(Work::Tidy(job)), None) if job.index() == 0));
    queue.finish_tidying();
    assert_eq!(step(&mut queue, now, || DONE), [2]);
}

#[test]
fn an_appended_job_waits_only_for_what_is_not_done() {
    let (graph, now) = (Graph::default(), Instant::now());
    let mut queue = queue(&graph, &[&[], &[]], &[None, Some(0)], 9);
    let running = turns(&mut queue, now).remove(0);
    append(&graph, &[&[0], &[1]]);
    assert_eq!((queue.grow(), step(&mut queue, now, || DONE)), (2, vec![2]));
    queue.finish(running, DONE, now);
    assert_eq!(step(&mut queue, now, || DONE), [3]);
}
