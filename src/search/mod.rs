//! What a search asks for, and the one form in which it is compared with what was said. Pure.

mod fold;

pub use fold::{fold, fold_into};

/// More are taken as one phrase, since each may be a pass over the text.
const MAX_TERMS: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scope {
    /// All that is new in a run, and its ids.
    #[default]
    All,
    /// The run's question: what the user newly said.
    User,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Search {
    /// Of each, one term must hold.
    pub choices: Vec<Vec<Term>>,
    pub scope: Scope,
}

/// A word or a phrase.
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub typed: String,
    pub folded: String,
    pub is_excluded: bool,
}

impl Term {
    fn new(typed: &str, is_excluded: bool) -> Self {
        Self { typed: typed.to_owned(), folded: fold(typed), is_excluded }
    }
}

impl Search {
    /// Any text is a search: a sign that cannot be an operator is looked for.
    pub fn parse(text: &str, scope: Scope) -> Self {
        let (mut choices, mut rest) = (Vec::<Vec<Term>>::new(), text.trim());
        for count in 0.. {
            if rest.is_empty() {
                break;
            }
            if count == MAX_TERMS {
                return Self { choices: vec![vec![Term::new(text.trim(), false)]], scope };
            }
            let alternative = rest.split_once(char::is_whitespace).filter(|(word, _)| *word == "OR" && count > 0);
            let (term, after) = next_term(alternative.map_or(rest, |(_, after)| after.trim_start()), count == 0);
            match choices.last_mut().filter(|_| alternative.is_some()) {
                Some(choice) => choice.push(term),
                None => choices.push(vec![term]),
            }
            rest = after.trim_start();
        }
        Self { choices, scope }
    }

    /// The terms that a match may show, the longest first.
    pub fn wanted(&self) -> Vec<&Term> {
        let mut terms = Vec::from_iter(self.choices.iter().flatten().filter(|term| !term.is_excluded));
        terms.sort_by_key(|term| std::cmp::Reverse(term.folded.len()));
        terms
    }
}

/// And the text after it.
fn next_term(text: &str, is_first: bool) -> (Term, &str) {
    // Not so `--verbose`, `->`, or `-5` at the start.
    let can_be_excluded =
        |first: char| first.is_alphabetic() || first.is_numeric() && !is_first || matches!(first, '"' | '“' | '„');
    let excluded = text.strip_prefix('-').filter(|rest| rest.starts_with(can_be_excluded));
    let text = excluded.unwrap_or(text);
    let phrase = text.strip_prefix(['"', '“', '„']).and_then(|quoted| quoted.split_once(['"', '”', '“']));
    let is_whole =
        |(phrase, after): &(&str, &str)| !phrase.is_empty() && after.chars().next().is_none_or(char::is_whitespace);
    let (typed, after) = phrase.filter(is_whole).or(text.split_once(char::is_whitespace)).unwrap_or((text, ""));
    (Term::new(typed, excluded.is_some()), after)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_or_and_minus_are_operators_only_where_they_can_be() {
        let sentence = "a b c d e f g h i j k l m n o p q";
        for (text, expected) in [
            (" bent\u{3000}\"Tent  pole\" ", "bent & tent pole"),
            (r#""a":1 5" "open"#, r#""a":1 & 5" & "open"#),
            ("refund OR return OR „Geld zurück“ late", "refund | return | geld zuruck & late"),
            ("tent -pole -\"rain fly\" OR x", "tent & !pole & !rain fly | x"),
            ("OR this or that OR", "or & this & or & that & or"),
            ("-5 - --force -404 a-b ->", "-5 & - & --force & !404 & a-b & ->"),
            (sentence, sentence),
        ] {
            let show = |term: &Term| format!("{}{}", if term.is_excluded { "!" } else { "" }, term.folded);
            let choices = Search::parse(text, Scope::All).choices;
            let choices = choices.iter().map(|choice| Vec::from_iter(choice.iter().map(show)).join(" | "));
            assert_eq!(Vec::from_iter(choices).join(" & "), expected);
        }
    }
}
