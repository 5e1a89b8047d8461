//! Recognising a command that is only a program and its arguments.

/// Bash's keywords and builtins that are plain words.
const OWN_WORDS: &str = ". : alias bg bind break builtin caller case cd command compgen complete compopt continue \
    coproc declare dirs disown do done echo elif else enable esac eval exec exit export false fc fg fi for function \
    getopts hash help history if in jobs kill let local logout mapfile popd printf pushd pwd read readarray readonly \
    return select set shift shopt source suspend test then time times trap true type typeset ulimit umask unalias \
    unset until wait while";

/// Plain words, and at most one `<` and one `>`, each between spaces.
#[derive(Debug, Default, PartialEq)]
pub struct Plain<'a> {
    pub words: Vec<&'a str>,
    pub stdin: Option<&'a str>,
    pub stdout: Option<&'a str>,
}

pub fn parse(text: &[u8]) -> Option<Plain<'_>> {
    let is_plain = |word: &&str| word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./:,+=%@".contains(&byte));
    let text = str::from_utf8(text).ok()?.trim_matches([' ', '\t', '\n']);
    let (mut tokens, mut plain) = (text.split([' ', '\t']).filter(|token| !token.is_empty()), Plain::default());
    while let Some(token) = tokens.next() {
        let redirection = match token {
            "<" => &mut plain.stdin,
            ">" => &mut plain.stdout,
            _ => {
                plain.words.push(Some(token).filter(is_plain)?);
                continue;
            }
        };
        let file = tokens.next().filter(is_plain).filter(|file| !file.starts_with('/') && !file.contains(".."))?;
        redirection.replace(file).is_none().then_some(())?;
    }
    let program = *plain.words.first()?;
    (!program.contains(['=', '%']) && OWN_WORDS.split(' ').all(|word| word != program)).then_some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_words_and_simple_redirections_skip_the_shell() {
        let expected = Plain { words: vec!["tr", "a-z", "A-Z"], stdin: Some("in"), stdout: Some("d/out") };
        assert_eq!(parse(b"\n tr a-z < in A-Z > d/out\n"), Some(expected));
        let others = [
            "",
            "echo a",
            "A=1 b",
            "a\nb",
            "a 2> b",
            "a >> b",
            "a > b > c",
            "a >",
            "a < /dev/stdin",
            "a *",
            "a ~",
            "time a",
        ];
        for text in others {
            assert_eq!(parse(text.as_bytes()), None, "{text}");
        }
    }
}
