//! Scores as JSON: our own and Langfuse's, which differ only in their names.

use super::trodo::canonical_span_id;
use super::{FieldError, Fields};
use crate::model::text::quoted;
use crate::model::{Score, Text, Value, canonical_run_id, random_id};

pub fn own(fields: Fields<'_>) -> Result<Score, FieldError> {
    score(fields, "api")
}

pub fn of_langfuse(fields: Fields<'_>) -> Result<Score, FieldError> {
    score(fields, "langfuse")
}

/// An item of Langfuse's `ingestion` batch.
pub fn of_langfuse_event(mut event: Fields<'_>) -> Result<Score, FieldError> {
    let kind = event.required("type")?;
    if kind != "score-create" {
        let advice =
            "Spanloom takes scores here, and traces over OTLP, as version 3 of the clients and later send them";
        return Err(event.error("type", format!("is {}; {advice}", quoted(&kind))));
    }
    let score = of_langfuse(event.object("body")?)?;
    Ok(Score { time: score.time.or(event.time("timestamp")?), ..score })
}

fn score(mut fields: Fields<'_>, source: &'static str) -> Result<Score, FieldError> {
    let owned = |text: Option<Text<'_>>| text.unwrap_or_default().into_owned();
    let mut score = Score {
        run_id: canonical_run_id(&owned(fields.any_label(&["run_id", "trace_id"])?)),
        span_id: owned(fields.any_label(&["span_id", "observation_id"])?.map(canonical_span_id)),
        id: fields.label("id")?.map_or_else(random_id, Text::into_owned),
        name: fields.required("name")?.into_owned(),
        comment: fields.text("comment")?.into_owned(),
        time: fields.time("timestamp")?,
        source,
        ..Score::default()
    };
    if score.run_id.is_empty() {
        score.conversation_id = owned(fields.any_label(&["conversation_id", "session_id"])?);
        if score.conversation_id.is_empty() || !score.span_id.is_empty() {
            return Err(without_target(&fields, &score));
        }
    }
    set_value(&mut score, &mut fields)?;
    let mut metadata = match fields.value("metadata")? {
        Some(Value::Map(members)) => members,
        other => Vec::from_iter(other.map(|value| ("metadata".into(), value))),
    };
    metadata.extend(fields.rest().into_iter().filter(|(_, value)| !value.is_blank()));
    Ok(Score { metadata: Value::Map(metadata).to_json(), ..score })
}

fn without_target(fields: &Fields<'_>, score: &Score) -> FieldError {
    let message = match fields.peek("dataset_run_id") {
        Some(_) => "is required: Spanloom has no datasets, so it keeps no score on a whole experiment",
        None if score.span_id.is_empty() => "or conversation_id is required",
        None => "is required beside a span's id",
    };
    FieldError { message: message.into(), ..fields.missing("run_id") }
}

fn set_value(score: &mut Score, fields: &mut Fields<'_>) -> Result<(), FieldError> {
    let kind = fields.label("data_type")?.unwrap_or_default().to_ascii_lowercase();
    let (is_boolean, may_be_number) = (kind == "boolean", matches!(&*kind, "" | "numeric"));
    match fields.value("value")?.ok_or_else(|| fields.missing("value"))? {
        Value::Bool(is_true) => score.set_boolean(is_true),
        Value::Text(word) if is_boolean && matches!(&*word, "true" | "false") => score.set_boolean(word == "true"),
        digits @ Value::Text(_) if may_be_number && digits.as_f64().is_some_and(is_fit) => {
            score.value = digits.as_f64()
        }
        Value::Text(label) => score.label = label.into_owned(),
        number @ (Value::Int(_) | Value::Float(_)) => match number.as_f64().filter(|number| is_fit(*number)) {
            Some(number @ (0.0 | 1.0)) if is_boolean => score.set_boolean(number == 1.0),
            Some(number) => score.value = Some(number),
            None => return Err(fields.error("value", "must be within ±1e15")),
        },
        _ => return Err(fields.error("value", "must be a number, a boolean or a label")),
    }
    if score.label.is_empty() {
        score.label = fields.text("label")?.into_owned();
    }
    Ok(())
}

/// So that no sum of scores overflows.
pub fn is_fit(number: f64) -> bool {
    number.abs() <= 1e15
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;
    use crate::testing::value;

    fn read(mut body: Json) -> Result<Score, String> {
        body["name"] = "n".into();
        own(Fields::new(value(&body), "").unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_value_is_a_number_a_boolean_or_a_label() {
        let cases = [
            (json!(0), None, Some(0.0), ""),
            (json!(false), None, Some(0.0), "false"),
            (json!(1), Some("BOOLEAN"), Some(1.0), "true"),
            (json!("0.5"), None, Some(0.5), ""),
            (json!("0.5"), Some("CATEGORICAL"), None, "0.5"),
        ];
        for (sent, kind, number, label) in cases {
            let score = read(json!({"traceId": "t", "value": sent, "dataType": kind})).unwrap();
            assert_eq!((score.value, &*score.label, &*score.metadata), (number, label, "{}"));
        }
    }

    #[test]
    fn a_refusal_names_what_is_missing() {
        let cases = [
            (json!({"value": 1}), "run_id or conversation_id is required"),
            (json!({"value": 1, "session_id": "s", "span_id": "x"}), "beside a span's id"),
            (json!({"value": 1, "datasetRunId": "d"}), "no datasets"),
            (json!({"run_id": "r"}), "value is required"),
            (json!({"run_id": "r", "value": [1]}), "a number, a boolean or a label"),
            (json!({"run_id": "r", "value": 1e300}), "within"),
        ];
        for (body, words) in cases {
            assert!(read(body.clone()).unwrap_err().contains(words), "{body}");
        }
    }
}
