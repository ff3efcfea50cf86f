//! A pipeline as SQL. Column names come from the parser's own tables; everything that the user typed is bound.

use serde_json::Value as Json;

use super::filter::DURATION_MS;
use super::profiles::{PERSON, People};
use super::scope::{Query, as_key};
use super::stats::JOIN_MODELS;
use super::{Result, SiteStore, StoreError};
use crate::format::table::Table;
use crate::model::Timestamp;
use crate::pipe::{Condition, Field, FieldKind, Measure, Period, Pipeline, Source, Test};

/// The columns of which each model has its own share.
const MODEL_SHARES: [(&str, &str); 6] = [
    ("cost_usd", "model_cost_usd"),
    ("llm_calls", "model_calls"),
    ("input_tokens", "model_input_tokens"),
    ("output_tokens", "model_output_tokens"),
    ("cached_input_tokens", "model_cached_tokens"),
    ("reasoning_tokens", "model_reasoning_tokens"),
];

impl SiteStore {
    pub async fn run_pipeline(&self, pipeline: &Pipeline, limit: u32, offset: u32) -> Result<Table> {
        let by_model = pipeline.by.iter().any(|field| field.kind == FieldKind::List("models"));
        let mut compiler = Compiler { query: self.query(), by_model, people: None, conditions: Vec::new() };
        let limit = pipeline.top.map_or(limit, |top| top.saturating_sub(offset).min(limit));
        let sql = format!("{} LIMIT {limit} OFFSET {offset}", compiler.select(pipeline));
        let lines = compiler.query.bytes(&sql, "JSONCompactEachRow").await?;
        let rows = serde_json::Deserializer::from_slice(&lines)
            .into_iter::<Vec<Json>>()
            .collect::<std::result::Result<_, _>>();
        Ok(Table {
            columns: pipeline
                .by
                .iter()
                .map(|field| field.label.clone())
                .chain(pipeline.measures.iter().map(Measure::label))
                .collect(),
            rows: rows.map_err(|error| StoreError::Failed(error.to_string()))?,
        })
    }
}

struct Compiler<'s> {
    query: Query<'s>,
    by_model: bool,
    /// `None` while no field needs a profile.
    people: Option<People>,
    /// Those that the keys need.
    conditions: Vec<String>,
}

impl Compiler<'_> {
    fn select(&mut self, pipeline: &Pipeline) -> String {
        let rows = self.source(pipeline);
        let keys: Vec<_> = pipeline.by.iter().map(|field| self.key(field)).collect();
        let measures: Vec<_> = pipeline.measures.iter().map(|measure| self.measure(measure)).collect();
        let mut filters = vec!["true".to_owned()];
        filters.append(&mut self.conditions);
        for alternatives in &pipeline.filters {
            let all_of = |conditions: &Vec<Condition>| {
                conditions.iter().map(|condition| self.condition(condition)).collect::<Vec<_>>().join(" AND ")
            };
            filters.push(format!("({})", alternatives.iter().map(all_of).collect::<Vec<_>>().join(" OR ")));
        }
        let columns: Vec<_> =
            keys.iter().chain(&measures).enumerate().map(|(index, sql)| format!("{sql} AS c{index}")).collect();
        let key_names = (0..keys.len()).map(|index| format!("c{index}")).collect::<Vec<_>>().join(", ");
        let is_series = pipeline.top.is_none()
            && pipeline.by.first().is_some_and(|first| matches!(first.kind, FieldKind::Period(_)));
        let ending = match (keys.len(), measures.len()) {
            (_, 0) => format!("ORDER BY r.time DESC, {key_names}"),
            (0, _) => String::new(),
            _ if is_series => format!("GROUP BY {key_names} ORDER BY {key_names}"),
            (first_measure, _) => format!("GROUP BY {key_names} ORDER BY c{first_measure} DESC, {key_names}"),
        };
        let people = self.people.take().map(|people| people.join(&mut self.query)).unwrap_or_default();
        let models = if self.by_model { JOIN_MODELS } else { "" };
        format!(
            "SELECT {} FROM ({rows}) AS r {people} {models} WHERE {} {ending}",
            columns.join(", "),
            filters.join(" AND ")
        )
    }

    fn source(&mut self, pipeline: &Pipeline) -> String {
        let since = pipeline.last.map_or(Timestamp(0), |last| Timestamp::now().plus(-last));
        let from = self.query.time(since);
        match &pipeline.source {
            Source::Events(name) => {
                let named =
                    name.as_ref().map(|name| format!("AND name = {}", self.query.text(name))).unwrap_or_default();
                format!("SELECT * FROM {} AND time >= {from} {named}", self.query.rows_of("events"))
            }
            Source::Runs => format!(
                "SELECT *, started_at AS time, metadata AS properties, length(tool_names) AS tool_calls, \
                     if(status = 'running', NULL, {DURATION_MS}) AS duration_ms \
                 FROM {} AND minute >= {} AND started_at >= {from}",
                self.query.rows_of("runs"),
                since.minute(),
            ),
        }
    }

    /// The field as text, `''` if absent; or as a list of such, for the fields that can have several values.
    fn text(&mut self, field: &Field) -> (String, bool) {
        let sql = match &field.kind {
            FieldKind::List("models") if self.by_model => "CAST(model AS String)".to_owned(),
            FieldKind::List(column) => {
                return (format!("emptyArrayToSingle(CAST(arrayDistinct(r.{column}) AS Array(String)))"), true);
            }
            FieldKind::Group(key) => {
                return (self.people.get_or_insert_default().groups_at("r.time", key, &mut self.query), true);
            }
            FieldKind::Text(column) => format!("CAST(r.{column} AS String)"),
            FieldKind::Number(_) => format!("ifNull(toString({}), '')", self.number(field)),
            FieldKind::User => {
                self.people.get_or_insert_default();
                PERSON.to_owned()
            }
            FieldKind::Time => "formatDateTime(r.time, '%FT%TZ')".to_owned(),
            FieldKind::Period(Period::Hour) => "formatDateTime(r.time, '%FT%H:00:00Z')".to_owned(),
            FieldKind::Period(Period::Day) => "toString(toDate(r.time))".to_owned(),
            FieldKind::Period(Period::Week) => "toString(toMonday(r.time))".to_owned(),
            FieldKind::Period(Period::Month) => "formatDateTime(r.time, '%Y-%m')".to_owned(),
            FieldKind::Property(key) => self.query.json_text("r.properties", key),
            FieldKind::UserProperty(key) => self.people.get_or_insert_default().property(key, &mut self.query),
        };
        (sql, false)
    }

    fn number(&mut self, field: &Field) -> String {
        let FieldKind::Number(column) = field.kind else { return format!("toFloat64OrNull({})", self.text(field).0) };
        match MODEL_SHARES.iter().find(|(whole, _)| self.by_model && *whole == column) {
            Some(("cost_usd", share)) => {
                format!("if(own_model_unpriced_calls > 0 AND own_{share} = 0, NULL, own_{share})")
            }
            Some((_, share)) => format!("toFloat64(own_{share})"),
            None => format!("toFloat64(r.{column})"),
        }
    }

    fn key(&mut self, field: &Field) -> String {
        if let FieldKind::Group(key) = &field.kind {
            let group = self.people.get_or_insert_default().each_group_at("r.time", key, &mut self.query);
            self.conditions.push(group.condition);
            return format!("nullIf({}, '')", group.id);
        }
        match self.text(field) {
            _ if matches!(field.kind, FieldKind::Number(_)) => self.number(field),
            (list, true) => format!("nullIf(arrayJoin({list}), '')"),
            (text, false) => format!("nullIf({}, '')", as_key(&text)),
        }
    }

    fn measure(&mut self, measure: &Measure) -> String {
        match measure {
            Measure::Count => "toFloat64(count())".to_owned(),
            Measure::Unique(field) => match self.text(field) {
                (list, true) => format!("toFloat64(uniqExactArray(arrayFilter(value -> value != '', {list})))"),
                (text, false) => format!("toFloat64(uniqExactIf({text}, {text} != ''))"),
            },
            Measure::Sum(field) => format!("round(sum({}), 10)", self.number(field)),
            Measure::Average(field) => format!("round(avg({}), 10)", self.number(field)),
        }
    }

    fn condition(&mut self, Condition { field, test, negated }: &Condition) -> String {
        // A user's property is tested whole, once for the person.
        let of_person = match &field.kind {
            FieldKind::UserProperty(key) if !matches!(test, Test::Compare(..)) => {
                Some(self.query.json_text("properties", key))
            }
            _ => None,
        };
        let (text, is_list) = of_person.clone().map_or_else(|| self.text(field), |text| (text, false));
        let subject = if is_list { "value" } else { &text };
        let holds = match test {
            Test::Compare(sign, number) => {
                format!("ifNull({} {sign} {}, false)", self.number(field), self.query.number(*number))
            }
            Test::OneOf(values) => format!(
                "has([{}], {subject})",
                values.iter().map(|value| self.query.text(value)).collect::<Vec<_>>().join(", ")
            ),
            Test::Contains(part) => format!("positionCaseInsensitiveUTF8({subject}, {}) > 0", self.query.text(part)),
            Test::Exists => format!("{subject} != ''"),
        };
        let holds = match of_person {
            Some(_) => self.people.get_or_insert_default().add(holds),
            None if is_list => format!("arrayExists(value -> {holds}, {text})"),
            None => holds,
        };
        if *negated { format!("NOT ({holds})") } else { format!("({holds})") }
    }
}
