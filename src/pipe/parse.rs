use super::tokens::{Token, tokens};
use super::{Condition, Field, FieldKind, Measure, Period, PipeError, Pipeline, Source, Test, duration};
use crate::model::text::quoted;

const MAX_CHARACTERS: usize = 2000;

type Result<T> = std::result::Result<T, PipeError>;

const SHARED_FIELDS: [(&str, FieldKind); 8] = [
    ("distinct_id", FieldKind::User),
    ("user_id", FieldKind::User),
    ("user", FieldKind::User),
    ("time", FieldKind::Time),
    ("hour", FieldKind::Period(Period::Hour)),
    ("day", FieldKind::Period(Period::Day)),
    ("week", FieldKind::Period(Period::Week)),
    ("month", FieldKind::Period(Period::Month)),
];
static EVENT_FIELDS: [(&str, FieldKind); 5] = [
    ("event_type", FieldKind::Text("name")),
    ("name", FieldKind::Text("name")),
    ("category", FieldKind::Text("category")),
    ("session_id", FieldKind::Text("session_id")),
    ("properties", FieldKind::Text("properties")),
];
static RUN_FIELDS: [(&str, FieldKind); 18] = [
    ("run_id", FieldKind::Text("run_id")),
    ("agent_name", FieldKind::Text("agent_name")),
    ("agent", FieldKind::Text("agent_name")),
    ("conversation_id", FieldKind::Text("conversation_id")),
    ("status", FieldKind::Text("status")),
    ("model", FieldKind::List("models")),
    ("tool", FieldKind::List("tool_names")),
    ("tool_name", FieldKind::List("tool_names")),
    ("cost_usd", FieldKind::Number("cost_usd")),
    ("duration_ms", FieldKind::Number("duration_ms")),
    ("input_tokens", FieldKind::Number("input_tokens")),
    ("output_tokens", FieldKind::Number("output_tokens")),
    ("cached_input_tokens", FieldKind::Number("cached_input_tokens")),
    ("reasoning_tokens", FieldKind::Number("reasoning_tokens")),
    ("span_count", FieldKind::Number("span_count")),
    ("llm_calls", FieldKind::Number("llm_calls")),
    ("tool_calls", FieldKind::Number("tool_calls")),
    ("error_count", FieldKind::Number("error_count")),
];

pub fn parse(text: &str) -> Result<Pipeline> {
    if text.chars().count() > MAX_CHARACTERS {
        return Err(PipeError {
            problem: format!("the limit of {MAX_CHARACTERS} characters is passed"),
            position: MAX_CHARACTERS + 1,
        });
    }
    let mut parser = Parser { tokens: tokens(text)?, at: 0, of_runs: false };
    let source = parser.source()?;
    parser.of_runs = source == Source::Runs;
    let mut pipeline =
        Pipeline { source, last: None, filters: Vec::new(), measures: Vec::new(), by: Vec::new(), top: None };
    while parser.accept("|") {
        parser.stage(&mut pipeline)?;
    }
    if *parser.peek() != Token::End {
        return Err(parser.expected("`|` or the end"));
    }
    if pipeline.measures.is_empty() && pipeline.by.is_empty() {
        let listed: &[&str] = if parser.of_runs {
            &["time", "run_id", "agent_name", "distinct_id", "status", "duration_ms", "cost_usd"]
        } else {
            &["time", "event_type", "distinct_id", "properties"]
        };
        pipeline.by = listed.iter().filter_map(|name| parser.resolve(name)).collect();
    } else if pipeline.measures.is_empty() {
        pipeline.measures.push(Measure::Count);
    }
    Ok(pipeline)
}

struct Parser {
    tokens: Vec<(Token, usize)>,
    at: usize,
    of_runs: bool,
}

impl Parser {
    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    /// Moves past the next token if it is this symbol or keyword.
    fn accept(&mut self, wanted: &str) -> bool {
        let matches = match self.peek() {
            Token::Word(word) => word.eq_ignore_ascii_case(wanted),
            Token::Symbol(symbol) => *symbol == wanted,
            Token::Quoted(_) | Token::End => false,
        };
        self.at += usize::from(matches);
        matches
    }

    /// Moves past the next word or quoted text if `read` makes something of it.
    fn take<T>(&mut self, what: &str, read: impl FnOnce(&Self, &str) -> Option<T>) -> Result<T> {
        let (Token::Word(text) | Token::Quoted(text)) = self.peek() else { return Err(self.expected(what)) };
        let value = read(self, text).ok_or_else(|| self.expected(what))?;
        self.at += 1;
        Ok(value)
    }

    fn expected(&self, what: &str) -> PipeError {
        let found = match self.peek() {
            Token::Word(text) | Token::Quoted(text) => quoted(text),
            Token::Symbol(symbol) => quoted(symbol),
            Token::End => "the end".to_owned(),
        };
        PipeError { problem: format!("expected {what}, but found {found}"), position: self.tokens[self.at].1 }
    }

    fn separated<T>(&mut self, separator: &str, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn source(&mut self) -> Result<Source> {
        if *self.peek() == Token::Symbol("|") || self.accept("*") {
            Ok(Source::Events(None))
        } else if self.accept("runs") {
            Ok(Source::Runs)
        } else {
            self.take("an event name, `*` or `runs`", |_, name| Some(Source::Events(Some(name.to_owned()))))
        }
    }

    fn stage(&mut self, pipeline: &mut Pipeline) -> Result<()> {
        if self.accept("last") {
            let last = self.take("a length of time such as 90m, 24h, 7d or 4w", |_, text| duration(text))?;
            pipeline.last = Some(pipeline.last.map_or(last, |earlier| earlier.min(last)));
        } else if self.accept("where") {
            pipeline.filters.push(self.separated("or", |parser| parser.separated("and", Self::condition))?);
        } else if self.accept("top") || self.accept("limit") {
            pipeline.top = Some(self.take("a number of rows", |_, text| text.parse().ok().filter(|top| *top > 0))?);
        } else if !self.accept("list") {
            if !matches!(self.peek(), Token::Word(word) if word.eq_ignore_ascii_case("by")) {
                pipeline.measures.extend(self.separated(",", Self::measure)?);
            }
            if self.accept("by") {
                pipeline.by.extend(self.separated(",", Self::field)?);
            }
        }
        Ok(())
    }

    fn measure(&mut self) -> Result<Measure> {
        if self.accept("count") {
            Ok(Measure::Count)
        } else if self.accept("unique") {
            let names_none =
                matches!(self.peek(), Token::End | Token::Symbol(_)) || *self.peek() == Token::Word("by".into());
            Ok(Measure::Unique(if names_none {
                Field { label: "distinct_id".into(), kind: FieldKind::User }
            } else {
                self.field()?
            }))
        } else if self.accept("sum") {
            self.numeric_field().map(Measure::Sum)
        } else if self.accept("avg") {
            self.numeric_field().map(Measure::Average)
        } else {
            Err(self.expected("a stage: last, where, count, unique, sum, avg, by or top"))
        }
    }

    fn own_fields(&self) -> &'static [(&'static str, FieldKind)] {
        if self.of_runs { &RUN_FIELDS } else { &EVENT_FIELDS }
    }

    fn resolve(&self, name: &str) -> Option<Field> {
        let own: &[&str] = if self.of_runs { &["metadata"] } else { &["event_properties", "properties"] };
        let kind = match name.split_once('.').filter(|(_, key)| !key.is_empty()) {
            Some((prefix, key)) if own.contains(&prefix) => FieldKind::Property(key.to_owned()),
            Some(("user" | "user_properties", key)) => FieldKind::UserProperty(key.to_owned()),
            Some(("group", key)) => FieldKind::Group(key.to_owned()),
            _ => SHARED_FIELDS.iter().chain(self.own_fields()).find(|(known, _)| *known == name)?.1.clone(),
        };
        Some(Field { label: name.to_owned(), kind })
    }

    fn field(&mut self) -> Result<Field> {
        let names: Vec<_> = self.own_fields().iter().chain(&SHARED_FIELDS).map(|(name, _)| *name).collect();
        let own = if self.of_runs { "metadata" } else { "event_properties" };
        self.take(&format!("a field ({}, {own}.KEY, user.KEY or group.KEY)", names.join(", ")), Self::resolve)
    }

    fn numeric_field(&mut self) -> Result<Field> {
        let field = self.field()?;
        if !can_be_number(&field) {
            self.at -= 1;
            return Err(self.expected("a field that holds a number"));
        }
        Ok(field)
    }

    fn condition(&mut self) -> Result<Condition> {
        let field = self.field()?;
        let text = |parser: &mut Self| parser.take("a value", |_, text| Some(text.to_owned()));
        let number = |parser: &mut Self| {
            parser.take("a number", |_, text| text.parse::<f64>().ok().filter(|number| number.is_finite()))
        };
        let mut negated = self.accept("not");
        let test = if self.accept("exists") {
            Test::Exists
        } else if self.accept("contains") {
            Test::Contains(text(self)?)
        } else if self.accept("in") {
            if !self.accept("(") {
                return Err(self.expected("`(`"));
            }
            let values = self.separated(",", text)?;
            self.accept(")").then_some(Test::OneOf(values)).ok_or_else(|| self.expected("`,` or `)`"))?
        } else if let Some(sign) = ["=", "==", "!="].into_iter().find(|sign| self.accept(sign)) {
            negated ^= sign == "!=";
            let is_number = matches!(self.peek(), Token::Word(word) if word.parse::<f64>().is_ok_and(f64::is_finite))
                && can_be_number(&field);
            if is_number || matches!(field.kind, FieldKind::Number(_)) {
                Test::Compare("=", number(self)?)
            } else {
                Test::OneOf(vec![text(self)?])
            }
        } else if let Some(sign) =
            ["<=", ">=", "<", ">"].into_iter().find(|sign| can_be_number(&field) && self.accept(sign))
        {
            Test::Compare(sign, number(self)?)
        } else {
            return Err(self.expected(if can_be_number(&field) {
                "=, !=, <, <=, >, >=, in, contains or exists"
            } else {
                "=, !=, in, contains or exists"
            }));
        };
        Ok(Condition { field, test, negated })
    }
}

fn can_be_number(field: &Field) -> bool {
    matches!(field.kind, FieldKind::Number(_) | FieldKind::Property(_) | FieldKind::UserProperty(_))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn resolves_every_name() {
        let pipeline =
            parse(r#"runs | last 30d | where user.plan != "a | b" | sum cost_usd by group.company | top 10"#).unwrap();
        let field = |label: &str, kind| Field { label: label.into(), kind };
        let plan = field("user.plan", FieldKind::UserProperty("plan".into()));
        let expected = Pipeline {
            source: Source::Runs,
            last: Some(30 * 86_400_000_000_000),
            filters: vec![vec![vec![Condition {
                field: plan,
                test: Test::OneOf(vec!["a | b".into()]),
                negated: true,
            }]]],
            measures: vec![Measure::Sum(field("cost_usd", FieldKind::Number("cost_usd")))],
            by: vec![field("group.company", FieldKind::Group("company".into()))],
            top: Some(10),
        };
        assert_eq!(pipeline, expected);
    }

    #[test]
    fn locates_mistakes() {
        for (text, position, problem) in [
            ("", 1, "an event name"),
            ("é | lost 7d", 5, "a stage"),
            ("* | last 7 days", 10, "a length of time"),
            ("* | count by cost_usd", 14, "a field (event_type"),
            ("runs | sum agent", 12, "holds a number"),
            ("runs | where cost_usd > cheap", 25, "a number"),
            ("* | where name = 'x", 18, "never closed"),
            ("* | count count", 11, "`|` or the end"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(error.position == position && error.problem.contains(problem), "{text}: {error}");
        }
    }

    proptest! {
        #![proptest_config(seeded(1024))]

        #[test]
        fn any_text_parses_or_is_refused_within_its_length(
            text in r#"(runs|\*|é)?( ?(\||where|sum|unique|by|top|last|in|not|and|user\.a|cost_usd|7d|1|[(),"'\\=<!]))*"#,
        ) {
            match parse(&text) {
                Ok(pipeline) => prop_assert!(!pipeline.by.is_empty() || !pipeline.measures.is_empty()),
                Err(error) => prop_assert!((1..=text.chars().count() + 1).contains(&error.position)),
            }
        }
    }
}
