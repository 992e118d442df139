//! Keeps the secrets of stationary agents out of log lines and reasons.

use crate::{Server, limits};

const HIDDEN: &str = "[secret]";
/// A shorter start of a secret says little, and would match harmless words.
const TELLING_CHARS: usize = 4;

impl Server {
    pub(in crate::server) fn without_secrets(&self, text: String) -> String {
        hide(text, self.stationary.iter().flat_map(|agent| &agent.spec.secrets))
    }

    #[cold]
    #[inline(never)]
    pub(in crate::server) fn hide_secrets(&self, text: &mut String) {
        *text = self.without_secrets(std::mem::take(text));
    }
}

/// Also where a secret stands as `{:?}` prints it. A long text may have been cut in the middle of one.
fn hide<'a>(text: String, secrets: impl Iterator<Item = &'a String>) -> String {
    let may_be_cut = text.len() >= limits::TEXT_BYTES;
    let forms = secrets.filter(|secret| !secret.is_empty()).flat_map(|secret| {
        let quoted = format!("{secret:?}");
        [secret.clone(), quoted[1..quoted.len() - 1].to_owned()]
    });
    let forms: Vec<_> = forms.collect();
    let text = forms.iter().fold(text, |text, form| text.replace(form, HIDDEN));
    forms.iter().filter(|_| may_be_cut).fold(text, |text, form| hide_starts(&text, form))
}

fn hide_starts(mut text: &str, secret: &str) -> String {
    let (head, mut hidden) =
        (secret.chars().take(TELLING_CHARS).collect::<String>(), String::new());
    while let Some(at) = text.find(&head) {
        let same = text[at..].chars().zip(secret.chars()).take_while(|(one, other)| one == other);
        hidden.extend([&text[..at], HIDDEN]);
        text = &text[at + same.map(|(char, _)| char.len_utf8()).sum::<usize>()..];
    }
    hidden + text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hidden(text: &str, secret: &str) -> String {
        hide(text.to_owned(), [secret.to_owned()].iter())
    }

    #[test]
    fn a_secret_that_was_cut_short_is_hidden() {
        let long = "pässword".repeat(limits::TEXT_BYTES);
        assert_eq!(
            hidden(&format!("bad key {}", &long[..limits::TEXT_BYTES]), &long),
            "bad key [secret]"
        );
        let filler = "-".repeat(limits::TEXT_BYTES);
        assert_eq!(hidden(&format!("{filler}hunte"), "hunter2"), format!("{filler}[secret]"));
    }

    #[test]
    fn a_short_text_loses_only_whole_secrets() {
        assert_eq!(hidden(r#"hunt "hunter\n2""#, "hunter\n2"), r#"hunt "[secret]""#);
    }
}
