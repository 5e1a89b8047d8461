//! Any text is a Ninja manifest or is refused by its line, and so it is with a dyndep file. Paths that are escaped as the
//! manual says come back as they were.
#![no_main]

use bstr::{BString, ByteSlice};
use ox_fuzz::Dice;
use ox_fuzz::manifest::{Dynamic, Manifest, Name, parse};
use ox_fuzz::workspace::path;

/// The file `a` is the text up to the first `~`, `b` the next piece, and so on.
fn read(data: &[u8]) -> ox_fuzz::error::Result<Manifest> {
    let file = |name: &[u8]| {
        let piece = name
            .first()
            .filter(|_| name.len() == 1)
            .and_then(|name| data.split_str("~").nth(name.checked_sub(b'a')?.into()));
        piece.map(Into::into).ok_or_else(|| ox_fuzz::error::Error::new("no such file"))
    };
    parse(b"a", &file, true)
}

fn escape(name: &[u8]) -> BString {
    name.replace("$", "$$").replace(" ", "$ ").replace(":", "$:").replace("|", "${bar}").into()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // Files that include each other in a circle reach the limit only after a million turns.
    if data.find_iter("include").chain(data.find_iter("subninja")).count() > 3 {
        return;
    }
    match read(data) {
        Ok(manifest) => {
            let mut edges = Dynamic::new(&manifest);
            for (id, edge) in manifest.edges.iter().enumerate() {
                assert!(
                    !edge.outputs().is_empty() && edge.outputs().iter().all(|it| manifest.producer(*it) == Some(id))
                );
                let _ = (manifest.command(edge), manifest.file(edge, Name::DEPFILE), edge.validations());
                let _ = edge.dyndep.map(|file| edges.load(file, data.rsplit_str("~").next().unwrap_or_default()));
            }
        }
        Err(error) => {
            let line = error.message.split(':').nth(1).and_then(|number| number.parse::<usize>().ok());
            let has_no_place =
                ["cycle in rule variables", "ninja version"].iter().any(|it| error.message.starts_with(it));
            assert!(
                has_no_place || line.is_some_and(|line| (1..=1 + data.find_iter("\n").count()).contains(&line)),
                "{error}"
            );
        }
    }

    let name = |dice: &mut Dice| {
        BString::from_iter(dice.bytes().bytes().filter(|byte| !b"\0\r\n~".contains(byte)).chain([b'x']))
    };
    let mut dice = Dice(data);
    let (output, inputs) = (name(&mut dice), dice.up_to(3, name));
    let blank = dice.pick(&[" ", "  ", " $\n ", " $\r\n"]);
    let listed = bstr::join(blank, inputs.iter().map(|input| escape(input)));
    let text = [b"bar = |\nrule r\n command = $in\nbuild ", &escape(&output)[..], b": r ", &listed, b"\n"].concat();
    let manifest = read(&text).unwrap_or_else(|error| panic!("{error}"));
    let found =
        manifest.edges[0].outputs().iter().chain(manifest.edges[0].inputs()).map(|id| manifest.paths[*id].to_vec());
    assert!(
        found.eq([&output].into_iter().chain(&inputs).map(|name| path::normalize(name).into_owned())),
        "{:?}",
        text.as_bstr()
    );
});
