//! Finding the steps of `a && b`.
//!
//! Only a strict subset of the shell is split: plain commands, which pass on nothing but files in the workspace.

/// Each step waits for all before it, so a longer command stays whole.
const MOST_STEPS: usize = 100;

/// Words that may change the shell's state, or begin a compound command.
const SHELL_WORDS: &str = ". alias bind break builtin case cd command continue coproc declare dirs disown do done elif \
    else enable esac eval exec exit export fc fi for function getopts hash if let local mapfile popd printf pushd read \
    readarray readonly return select set shift shopt source then time trap typeset ulimit umask unalias unset until \
    wait while";

/// These only prepare or finish the work of other steps. Apart from those, they would never be up to date. CMake
/// and Meson write files that the build after them changes.
const TIDYING: &str = "chmod cmake meson mkdir mv rimraf rm rmdir";

/// Any other space is part of a word.
const BLANKS: [char; 2] = [' ', '\t'];

/// None if the command must stay whole.
pub fn split(text: &str) -> Option<Vec<&str>> {
    let text = text.trim_matches([' ', '\t', '\n']);
    let (mut steps, mut start, mut quote) = (Vec::new(), 0, None);
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        match (quote, character) {
            (_, '$' | '`' | '\\' | '{' | '}' | '\n' | '~') => return None,
            (Some(open), _) => quote = quote.filter(|_| character != open),
            (None, '\'' | '"') => quote = Some(character),
            (None, '&') => {
                characters.next().filter(|(_, next)| *next == '&')?;
                steps.push(text[start..at].trim_matches(BLANKS));
                start = at + 2;
            }
            (None, ';' | '|' | '(' | ')' | '#' | '!') => return None,
            (None, _) => {}
        }
    }
    steps.push(text[start..].trim_matches(BLANKS));
    (quote.is_none() && (2..=MOST_STEPS).contains(&steps.len()) && steps.iter().all(|step| stands_alone(step)))
        .then_some(steps)
}

fn stands_alone(step: &str) -> bool {
    let is_name = |word: &str| word.chars().all(|c| c.is_alphanumeric() || "_-./+@".contains(c));
    let is_assignment = |word: &&str| word.split_once('=').is_some_and(|(name, value)| is_name(name) && is_name(value));
    let is_program =
        |word: &str| is_name(word) && SHELL_WORDS.split(' ').chain(TIDYING.split(' ')).all(|special| special != word);
    // What one step leaves outside the workspace for the next is not seen.
    let may_leave = |word: &str| word.starts_with('/') && word != "/dev/null";
    step.split(BLANKS).find(|word| !word.is_empty() && !is_assignment(word)).is_some_and(is_program)
        && !step.contains("<<")
        && !step.split(|c: char| c.is_whitespace() || "<>='\":,".contains(c)).any(may_leave)
        && !step.replace(['\'', '"'], "").contains("..")
}

#[cfg(test)]
mod tests {
    use super::split;

    #[test]
    fn plain_commands_are_split() {
        assert_eq!(split("tsc -p . && X=1 node a.js > b\n").unwrap(), ["tsc -p .", "X=1 node a.js > b"]);
        assert_eq!(split("echo 'a && b'&&ls \"it's\"").unwrap(), ["echo 'a && b'", "ls \"it's\""]);
        assert_eq!(split("a b\u{a0} && c d\r").unwrap(), ["a b\u{a0}", "c d\r"]);
    }

    #[test]
    fn anything_else_stays_whole() {
        let first =
            ["cd x", "X=1", "X='a b'", "X=1 export Y", "'cd' x", "a || b", "a; b", "a & b", "a | b", "! a", "(a)"];
        let more =
            ["a $X", "a # b", "a 'b", "", "a >/tmp/x", "a ../x", "rm x", "[[ a", "a <<E", "a\nb", "a 2>&1", ". x"];
        let odd = ["\u{2003}a", "a\u{a0}b", "a > .''./x"];
        first
            .iter()
            .chain(&more)
            .chain(&odd)
            .for_each(|step| assert_eq!(split(&format!("{step} && z")), None, "{step}"));
    }
}
