//! Fields, measures, conditions and steps as expressions over the rows `r`.

use serde_json::Value as Json;

use crate::model::{Event, Timestamp};
use crate::pipe::{
    Attribution, Clock, Condition, ErrorPart, Field, FieldKind, Measure, Period, Pipeline, Rows, Source, Step, Test,
};
use crate::store::query::columns::as_key;
use crate::store::query::error_pattern;
use crate::store::query::people::margin;
use crate::store::query::profiles::{PERSON, People};
use crate::store::query::scope::Query;
use crate::store::query::sums::{JOIN_MODELS, MODEL_SHARES};

/// The groups of an analysis, of which a page of rows is then taken.
pub(super) const MAX_GROUPS: u32 = 10_000;
pub(super) const NANOS: &str = "toUnixTimestamp64Nano(r.time)";

pub(super) struct Compiler<'s> {
    pub query: Query<'s>,
    pub pipeline: &'s Pipeline,
    pub clock: &'s Clock,
    by_model: bool,
    /// Those that it groups by. A row then stands once for each of its errors that differ in them.
    error_parts: Vec<ErrorPart>,
    pub has_conversations: bool,
    /// `None` while no field needs a profile.
    people: Option<People>,
    /// The names of the scores that fields need.
    pub scores: Vec<String>,
    /// Likewise the keys of attributes.
    pub attributes: Vec<String>,
    /// Those that the keys need.
    pub key_conditions: Vec<String>,
}

pub(super) fn is_page_view(table: &str) -> String {
    let names = Event::PAGE_VIEWS.map(|name| format!("'{name}'")).join(", ");
    format!("({table}.category = '{}' OR {table}.name IN ({names}))", Event::NAVIGATION)
}

/// The aggregate that lists the period numbers for which `among` holds, each once and in no order. For each person a
/// bitmap takes a fraction of the memory that `groupUniqArray` would.
pub(super) fn distinct_periods(number: &str, among: &str) -> String {
    format!("CAST(bitmapToArray(groupBitmapStateIf(toUInt32({number}), {among})) AS Array(Int64))")
}

/// Of the item `one` of `errors`.
fn error_part(part: ErrorPart) -> String {
    let (place, message) = ("one.2".to_owned(), "one.3".to_owned());
    match part {
        ErrorPart::Pattern => error_pattern::pattern(&message, &place),
        ErrorPart::Message => message,
        ErrorPart::Place => place,
    }
}

pub(super) fn key_cell(text: &str) -> Json {
    if text.is_empty() { Json::Null } else { text.into() }
}

impl<'s> Compiler<'s> {
    pub fn new(query: Query<'s>, pipeline: &'s Pipeline, clock: &'s Clock) -> Self {
        let by_model = pipeline.by.iter().any(|field| field.kind == FieldKind::List("models"));
        let keys = if pipeline.measures.is_empty() { &[][..] } else { &pipeline.by };
        let part = |field: &Field| if let FieldKind::Error(part) = field.kind { Some(part) } else { None };
        let error_parts = keys.iter().filter_map(part).collect();
        let has_conversations = pipeline.source.has_conversations();
        let (people, scores, attributes, key_conditions) = Default::default();
        Self {
            query,
            pipeline,
            clock,
            by_model,
            error_parts,
            has_conversations,
            people,
            scores,
            attributes,
            key_conditions,
        }
    }

    /// What the expressions made so far need after `FROM … AS r`. The next ones start afresh.
    pub fn joins(&mut self) -> String {
        let people = self.people.take().map(|people| people.join(&self.query));
        people.unwrap_or_default() + &self.score_joins() + &self.attribute_join()
    }

    /// The joins, and those that give each of a row's models or errors a row of its own.
    pub fn joins_and_shares(&mut self) -> String {
        let joins = self.joins() + if self.by_model { JOIN_MODELS } else { "" };
        if self.error_parts.is_empty() {
            return joins;
        }
        let parts = Vec::from_iter(self.error_parts.iter().copied().map(error_part)).join(", ");
        let keys = format!("arrayMap(one -> toJSONString([{parts}]), r.errors)");
        let counts = format!("arrayReduce('sumMap', [{keys}], [arrayMap(one -> one.4, r.errors)])");
        format!("{joins} ARRAY JOIN {counts}.1 AS own_error, {counts}.2 AS own_error_count")
    }

    pub fn person(&mut self) -> &'static str {
        self.people.get_or_insert_default();
        PERSON
    }

    pub fn step(&mut self, step: &Step) -> String {
        match step {
            Step::Anything => "(r.is_conversation = false)".to_owned(),
            // ClickHouse 25.8 takes `NOT` of a column that is constant in a branch of a union for false.
            Step::Event(name) => {
                format!("(r.is_run = false AND r.is_conversation = false AND r.name = {})", self.query.text(name))
            }
            Step::Run(None) => "r.is_run".to_owned(),
            Step::Run(Some(agent)) => format!("(r.is_run AND r.name = {})", self.query.text(agent)),
            Step::Conversation(None) => "r.is_conversation".to_owned(),
            Step::Conversation(Some(agent)) => format!("has(r.agent_names, {})", self.query.text(agent)),
            Step::Page(page) => format!("({} AND r.page = {})", is_page_view("r"), self.query.text(page)),
        }
    }

    /// A user's groups are those of now.
    fn time_for_groups(&self) -> &'static str {
        if self.pipeline.source.rows() == Rows::Users { "now64(9)" } else { "r.time" }
    }

    fn date(&mut self) -> String {
        format!("toDate(r.time, {})", self.query.text(self.clock.zone.name()))
    }

    /// The same as `Period::number`.
    pub fn period_number(&mut self, period: Period) -> String {
        let date = self.date();
        let number = match (period, period.months()) {
            (_, Some(months)) => format!("intDiv(toYear({date}) * 12 + toMonth({date}) - 1, {months})"),
            (Period::Hour, _) => format!("intDiv({NANOS}, {})", 3600 * Timestamp::SECOND),
            (Period::Week, _) => format!("intDiv(toInt64({date}) + 3, 7)"),
            _ => date,
        };
        format!("toInt64({number})")
    }

    /// The same as `Period::label`.
    fn period_label(&mut self, period: Period) -> String {
        let date = self.date();
        match period {
            Period::Hour => "formatDateTime(r.time, '%FT%H:00:00Z')".to_owned(),
            Period::Day => format!("toString({date})"),
            Period::Week => format!("toString(toMonday({date}))"),
            Period::Month => format!("left(toString({date}), 7)"),
            Period::Quarter => format!("concat(toString(toYear({date})), '-Q', toString(toQuarter({date})))"),
            Period::Year => format!("toString(toYear({date}))"),
        }
    }

    /// The field as text, `''` if absent; or as a list of such, for the fields that can have several values.
    fn text(&mut self, field: &Field) -> (String, bool) {
        let sql = match &field.kind {
            FieldKind::List("models") if self.by_model => "CAST(model AS String)".to_owned(),
            FieldKind::List(column) => {
                return (format!("emptyArrayToSingle(CAST(arrayDistinct(r.{column}) AS Array(String)))"), true);
            }
            FieldKind::Error(part) => match self.error_parts.iter().position(|grouped| grouped == part) {
                Some(place) => format!("JSONExtractString(own_error, {})", place + 1),
                None => {
                    let each = format!("arrayMap(one -> {}, r.errors)", error_part(*part));
                    return (format!("emptyArrayToSingle(arrayDistinct({each}))"), true);
                }
            },
            FieldKind::Property(key) if self.pipeline.source == Source::Conversations => {
                let each =
                    format!("arrayMap(object -> {}, r.all_metadata)", as_key(&self.query.json_text("object", key)));
                return (format!("emptyArrayToSingle(arrayDistinct(arrayFilter(one -> one != '', {each})))"), true);
            }
            FieldKind::Group(key) if self.pipeline.splits_users_by() == Some(key) => "r.own_group".to_owned(),
            FieldKind::Group(key) => {
                let at = self.time_for_groups();
                return (self.people.get_or_insert_default().groups_at(at, key, &mut self.query), true);
            }
            FieldKind::Text(column) => format!("CAST(r.{column} AS String)"),
            FieldKind::Number(_) => format!("ifNull(toString({}), '')", self.number(field)),
            FieldKind::User => self.person().to_owned(),
            FieldKind::Time(column) => format!("formatDateTime(r.{column}, '%FT%TZ')"),
            FieldKind::Period(period) => self.period_label(*period),
            FieldKind::Touch(Attribution::Own, part) => {
                let first = self.people.get_or_insert_default().touch(Attribution::First, part.column());
                format!("if(r.source != '', CAST(r.{} AS String), {first})", part.column())
            }
            FieldKind::Touch(touch, part) => self.people.get_or_insert_default().touch(*touch, part.column()),
            FieldKind::Score(name) => return (self.score_texts(name), true),
            FieldKind::Attribute(key) => return (self.attribute(key), true),
            FieldKind::Property(key) => self.query.json_text("r.properties", key),
            FieldKind::UserProperty(key) => self.people.get_or_insert_default().property(key, &mut self.query),
        };
        (sql, false)
    }

    fn number(&mut self, field: &Field) -> String {
        if let FieldKind::Score(name) = &field.kind {
            return self.score(name);
        }
        let FieldKind::Number(column) = field.kind else {
            let (text, is_list) = self.text(field);
            return format!("toFloat64OrNull({text}{})", if is_list { "[1]" } else { "" });
        };
        match MODEL_SHARES.iter().find(|(whole, _)| self.by_model && *whole == column) {
            Some(("cost_usd", share)) => {
                format!("if(own_model_unpriced_calls > 0 AND own_{share} = 0, NULL, own_{share})")
            }
            Some((_, share)) => format!("toFloat64(own_{share})"),
            None if column == "error_count" && !self.error_parts.is_empty() => "toFloat64(own_error_count)".to_owned(),
            None => format!("toFloat64(r.{column})"),
        }
    }

    /// To group by. A row with several values counts for each.
    pub fn key(&mut self, field: &Field) -> String {
        if let FieldKind::Group(key) = &field.kind
            && self.pipeline.splits_users_by() != Some(key)
        {
            let at = self.time_for_groups();
            let group = self.people.get_or_insert_default().each_group_at(at, key, &mut self.query);
            self.key_conditions.push(group.condition);
            return format!("nullIf({}, '')", group.id);
        }
        match self.text(field) {
            _ if matches!(field.kind, FieldKind::Number(_)) => self.number(field),
            (list, true) => format!("nullIf(arrayJoin({list}), '')"),
            (text, false) => format!("nullIf({}, '')", as_key(&text)),
        }
    }

    /// Like `key`, but one text for each row: the first of several, and `''` for none.
    pub fn single_key(&mut self, field: &Field) -> String {
        match self.text(field) {
            (list, true) => format!("{list}[1]"),
            (text, false) => as_key(&text),
        }
    }

    /// Over the rows for which `among` holds.
    pub fn measure(&mut self, measure: &Measure, among: &str) -> String {
        let is_counted = matches!(measure, Measure::Count | Measure::Unique(_));
        let among = if is_counted && self.pipeline.splits_users_by().is_some() { "r.is_member" } else { among };
        match measure {
            Measure::Sum(Field { kind: FieldKind::Number("margin_usd"), .. }) => {
                margin(|column| format!("ifNull(sum(r.{column}), 0)"))
            }
            Measure::Count => format!("toFloat64(countIf({among}))"),
            Measure::Unique(field) => match self.text(field) {
                (list, true) => format!("toFloat64(uniqExactArray(arrayFilter(value -> value != '', {list})))"),
                (text, false) => format!("toFloat64(uniqExactIf({text}, {among} AND {text} != ''))"),
            },
            Measure::Sum(field) => {
                let sum = self.aggregate("sum", field, among);
                self.has_amount(field).map_or(sum.clone(), |has| format!("if(max({among} AND {has}), {sum}, 0)"))
            }
            Measure::Average(field) => self.aggregate("avg", field, among),
            Measure::Min(field) => self.aggregate("min", field, among),
            Measure::Max(field) => self.aggregate("max", field, among),
            Measure::Percentile(level, field) => {
                self.aggregate(&format!("quantileExactInclusive({})", f64::from(*level) / 100.0), field, among)
            }
        }
    }

    pub fn aggregate(&mut self, function: &str, field: &Field, among: &str) -> String {
        match &field.kind {
            FieldKind::Score(name) => format!("round(arrayReduce('{function}', {}), 10)", self.judged(name, among)),
            _ => {
                let number = self.share_of_chosen_models(field).unwrap_or_else(|| self.number(field));
                format!("round({function}(if({among}, {number}, NULL)), 10)")
            }
        }
    }

    /// Of runs that were chosen by their models, calls, tokens and cost are added up for those models alone.
    fn share_of_chosen_models(&mut self, field: &Field) -> Option<String> {
        let (whole, shares) = MODEL_SHARES.into_iter().find(|(whole, _)| field.kind == FieldKind::Number(whole))?;
        let tests = Vec::from_iter(self.pipeline.tests_of(|kind| *kind == FieldKind::List("models")));
        if tests.is_empty() || self.by_model || self.pipeline.source != Source::Runs {
            return None;
        }
        let is_chosen = Vec::from_iter(tests.iter().map(|(_, test)| self.test_on_text("value", test))).join(" OR ");
        let sum =
            |shares| format!("toFloat64(arraySum(arrayFilter((share, value) -> {is_chosen}, r.{shares}, r.models)))");
        Some(match whole {
            "cost_usd" => format!("if({} > 0 AND {1} = 0, NULL, {1})", sum("model_unpriced_calls"), sum(shares)),
            _ => sum(shares),
        })
    }

    /// Which rows have the amount, known or not. With no such row its sum is 0, where otherwise it may be unknown.
    fn has_amount(&self, field: &Field) -> Option<&'static str> {
        match (self.pipeline.source.rows(), &field.kind) {
            (Rows::Events | Rows::Activity, FieldKind::Number("revenue_usd")) => Some("r.is_sale"),
            (Rows::Activity, FieldKind::Number("cost_usd")) => Some("(r.is_run OR r.is_conversation)"),
            // A released query keeps its answer.
            (Rows::Runs | Rows::Conversations, FieldKind::Number("cost_usd" | "duration_ms")) => None,
            (Rows::Activity, _) | (_, FieldKind::Number(_)) => Some("true"),
            _ => None,
        }
    }

    /// The pipeline's `where` stages.
    pub fn filters(&mut self) -> String {
        let mut filters = vec!["true".to_owned()];
        for alternatives in &self.pipeline.filters {
            let all_of = |conditions: &Vec<Condition>| {
                conditions.iter().map(|condition| self.condition(condition)).collect::<Vec<_>>().join(" AND ")
            };
            filters.push(format!("({})", alternatives.iter().map(all_of).collect::<Vec<_>>().join(" OR ")));
        }
        filters.join(" AND ")
    }

    fn condition(&mut self, Condition { field, test, negated }: &Condition) -> String {
        let holds = match &field.kind {
            FieldKind::Score(name) => self.score_test(name, test),
            _ => self.test(field, test),
        };
        if *negated { format!("NOT ({holds})") } else { format!("({holds})") }
    }

    fn test(&mut self, field: &Field, test: &Test) -> String {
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
            Test::Compare(sign, number) if !is_list => {
                format!("ifNull({} {sign} {}, false)", self.number(field), self.query.number(*number))
            }
            _ => self.test_on_text(subject, test),
        };
        match of_person {
            Some(_) => self.people.get_or_insert_default().add(holds),
            None if is_list => format!("arrayExists(value -> {holds}, {text})"),
            None => holds,
        }
    }

    fn test_on_text(&mut self, text: &str, test: &Test) -> String {
        match test {
            Test::Compare(sign, number) => {
                format!("ifNull(toFloat64OrNull({text}) {sign} {}, false)", self.query.number(*number))
            }
            Test::OneOf(values) => {
                format!(
                    "has([{}], {text})",
                    Vec::from_iter(values.iter().map(|value| self.query.text(value))).join(", ")
                )
            }
            Test::Contains(part) => format!("positionCaseInsensitiveUTF8({text}, {}) > 0", self.query.text(part)),
            Test::Exists => format!("{text} != ''"),
        }
    }
}
