//! What a query starts with.

use super::{Parser, Result};
use crate::model::Timestamp;
use crate::pipe::tokens::Token;
use crate::pipe::{Direction, Funnel, Paths, PipeError, Pipeline, Retention, Source, Step};

const SOURCES: &str = "the sources are an event's name, *, runs, conversations, sessions, users, active users, \
                       fields, funnel, retention, paths and formula";
/// Alone, each of these is an event's name, but far more likely a mistake.
const LIKELY_MISTAKES: [(&[&str], &str); 8] = [
    (&["funnel"], "a funnel needs steps, as in `funnel signup -> upgrade`"),
    (&["retention"], "retention needs a step, as in `retention signup`"),
    (&["paths", "path"], "paths need a step, as in `paths from signup`"),
    (&["formula"], "a formula needs terms, as in `formula count(upgrade) / count(signup)`"),
    (&["events", "all"], "all events are `*`"),
    (&["active", "dau", "wau", "mau"], "active people are `active users`"),
    (&["user", "people", "persons", "session", "run", "field", "traces", "spans", "groups", "conversation"], SOURCES),
    (&["lifecycle", "stickiness", "choice", "experiments", "revenue", "sources", "tools", "errors"], SOURCES),
];

impl Step {
    pub(super) fn of_word(word: &str) -> Self {
        match word.split_once(':') {
            _ if word == "*" => Self::Anything,
            Some(("run", "*")) => Self::Run(None),
            Some(("run", agent)) => Self::Run(Some(agent.to_owned())),
            Some(("conversation", "*")) => Self::Conversation(None),
            Some(("conversation", agent)) => Self::Conversation(Some(agent.to_owned())),
            Some(("page", page)) => Self::Page(page.to_owned()),
            _ => Self::Event(word.to_owned()),
        }
    }
}

impl Parser {
    pub(super) fn source(&mut self) -> Result<Pipeline> {
        if *self.peek() == Token::Symbol("|") || self.accept("*") {
            return Ok(Pipeline::new(Source::Events(None)));
        }
        let (position, is_quoted) = (self.position(), matches!(self.peek(), Token::Quoted(_)));
        let name = self.take("an event name, `*`, `runs` or another source", |_, name| Some(name.to_owned()))?;
        let word = if is_quoted { String::new() } else { name.to_ascii_lowercase() };
        let source = match &*word {
            "runs" => Source::Runs,
            "conversations" => Source::Conversations,
            "sessions" => Source::Sessions,
            "users" => Source::Users,
            "fields" => Source::Fields,
            _ if is_quoted || self.is_at_stage_end() => {
                let likely_mistake =
                    LIKELY_MISTAKES.iter().find(|(words, _)| words.contains(&&*word)).map(|(_, advice)| *advice);
                let likely_mistake = likely_mistake.or(match Step::of_word(&word) {
                    Step::Run(_) => Some("an agent's runs are `runs | where agent = …`"),
                    Step::Conversation(_) => Some("an agent's conversations are `conversations | where agent = …`"),
                    Step::Page(_) => Some("a page's events are `* | where page = …`"),
                    _ => None,
                });
                return Ok(Pipeline { likely_mistake, ..Pipeline::new(Source::Events(Some(name))) });
            }
            "active" if self.accept("users") => Source::ActiveUsers,
            "funnel" => Source::Funnel(self.funnel()?),
            "retention" => Source::Retention(self.retention()?),
            "paths" => Source::Paths(self.paths()?),
            "formula" => Source::Formula(self.formula()?),
            _ => {
                let problem = format!("expected `|` or the end after an event's name ({SOURCES}), but found more");
                return Err(PipeError { problem, position });
            }
        };
        Ok(Pipeline::new(source))
    }

    pub(super) fn step(&mut self) -> Result<Step> {
        let text = |parser: &mut Self, what| parser.take(what, |_, text| Some(text.to_owned()));
        if self.accept("run:") {
            return text(self, "an agent's name").map(|agent| Step::Run(Some(agent)));
        }
        if self.accept("conversation:") {
            return text(self, "an agent's name").map(|agent| Step::Conversation(Some(agent)));
        }
        if self.accept("page:") {
            return text(self, "a page").map(Step::Page);
        }
        let is_quoted = matches!(self.peek(), Token::Quoted(_));
        let word = text(self, "a step: an event's name, run:AGENT, conversation:AGENT, page:/PATH or *")?;
        Ok(if is_quoted { Step::Event(word) } else { Step::of_word(&word) })
    }

    fn funnel(&mut self) -> Result<Funnel> {
        let (position, steps) = (self.position(), self.separated("->", Self::step)?);
        if steps.len() < 2 {
            return Err(self.expected("`->` and a second step"));
        }
        if steps.len() > Funnel::MAX_STEPS {
            return Err(PipeError { problem: format!("a funnel has up to {} steps", Funnel::MAX_STEPS), position });
        }
        let excluded = if self.accept("exclude") { self.separated(",", Self::step)? } else { Vec::new() };
        Ok(Funnel { steps, excluded, window: 30 * Timestamp::DAY })
    }

    fn retention(&mut self) -> Result<Retention> {
        let start = self.step()?;
        let is_named = self.accept("returning") && !self.accept("any");
        Ok(Retention { start, returning: if is_named { self.step()? } else { Step::Anything } })
    }

    fn paths(&mut self) -> Result<Paths> {
        let mut directions = [("from", Direction::From), ("to", Direction::To)].into_iter();
        let (_, direction) =
            directions.find(|(word, _)| self.accept(word)).ok_or_else(|| self.expected("from or to"))?;
        Ok(Paths { anchor: self.step()?, direction, window: 3600 * Timestamp::SECOND, depth: 5 })
    }
}
