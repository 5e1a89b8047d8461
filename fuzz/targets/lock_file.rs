//! A lock file reads back as it was written, whatever its names hold. Any other text is read, or refused at a place.
#![no_main]

use ox_fuzz::Dice;
use ox_fuzz::engine::lock_file::{Locked, LockedJob};
use ox_fuzz::error::{Result, Source};

fn parse(text: String) -> Result<Locked> {
    Locked::parse(Source::new("ox.lock", text))
}

fn check_round_trip(locked: &Locked) {
    let text = locked.to_string();
    // One fact to a line, so that git can merge it.
    let lines =
        |job: &LockedJob| 4 + job.key.iter().count() + job.tables().map(|(_, table)| table.len()).iter().sum::<usize>();
    assert_eq!(text.matches(['\n', '\r']).count(), 2 + locked.job.values().map(lines).sum::<usize>());
    assert_eq!(parse(text.replace('\n', "\r\n")).unwrap(), *locked);
    assert_eq!(parse(text).unwrap(), *locked);
}

fn job(dice: &mut Dice) -> (String, LockedJob) {
    let [param, input, read, output] =
        [(); 4].map(|()| dice.up_to(2, |dice| (dice.text(), dice.text())).into_iter().collect());
    let (key, code, setup) = (dice.flag().then(|| dice.text()), dice.text(), dice.text());
    (dice.text(), LockedJob { key, code, setup, param, input, read, output })
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    match parse(String::from_utf8_lossy(data).into_owned()) {
        Ok(locked) => check_round_trip(&locked),
        Err(error) => assert!(error.message.contains("ox.lock") && error.hint.is_some()),
    }
    check_round_trip(&Locked { job: Dice(data).up_to(3, job).into_iter().collect() });
});
