//! Jobs that wait in the queue cost no thread each. `OX_QUEUED_JOBS` sets their number, up to 10,000.

use super::Slurm;
use rustix::process::Signal;

#[test]
fn many_queued_jobs_share_a_few_threads() {
    let count: usize = std::env::var("OX_QUEUED_JOBS").map_or(600, |count| count.parse().unwrap());
    let items = Vec::from_iter((0..count).map(|item| item.to_string()));
    let rules = "[rule.all]\ninput = 'out/{item}'\n[rule.make]\noutput = 'out/{item}'\nshell = 'touch {output}'";
    let Some(slurm) = Slurm::new(&format!("[config]\nitems = {items:?}\n{rules}")) else { return };
    let running = slurm.start(&format!("run --executor slurm --partition shut -j {count}"));
    slurm.wait_until("all tickets", || slurm.journal("ticket") == count);
    assert_eq!(slurm.jobs("%T"), vec!["PENDING"; count]);

    let threads = std::fs::read_dir(format!("/proc/{}/task", running.id())).unwrap().count();
    let cores = std::thread::available_parallelism().unwrap().get();
    assert!(threads <= 20 + 4 * cores, "{threads} threads");

    running.signal(Signal::INT);
    running.wait().assert_code(130);
    slurm.wait_for_states(&vec!["CANCELLED"; slurm.jobs("%T").len()]);
}
