//! `/api/sdk/track-agent`, by which the browser package reports an agent's turn a step at a time. A turn is a run.

use super::run::{feedback, run};
use super::span;
use crate::model::text::quoted;
use crate::model::{Status, Timestamp, Value, derived_id};
use crate::wire::{Decoded, FieldError, Fields};

/// An object of `stated` and of these members of `fields`, each under its new name.
fn renamed<'a>(
    fields: &mut Fields<'a>,
    names: &[(&str, &'static str)],
    stated: &[(&'static str, &Value<'a>)],
) -> Result<Vec<(&'static str, Value<'a>)>, FieldError> {
    let mut members = Vec::from_iter(stated.iter().map(|(name, value)| (*name, (*value).clone())));
    for (old, new) in names {
        members.extend(fields.value(old)?.map(|value| (*new, value)));
    }
    Ok(members)
}

pub fn turn_step<'a>(mut fields: Fields<'a>, now: Timestamp) -> Decoded<'a> {
    // A step has no id, so the same body sent again is the same step.
    let span_id = Value::from(derived_id(&[&fields.fingerprint()]));
    let kind = fields.required("event_type")?;
    let (agent, conversation) = (fields.required("agent_id")?, fields.required("conversation_id")?);
    let run_id = derived_id(&[&agent, &conversation, &fields.required("message_id")?]);
    let at = Value::from(fields.time("timestamp")?.unwrap_or(now).to_string());
    let (agent, conversation, user) =
        (Value::Text(agent), Value::Text(conversation), fields.value("distinct_id")?.unwrap_or_default());
    let of_run = [("agent_name", &agent), ("conversation_id", &conversation), ("distinct_id", &user)];
    let of_span = [("span_id", &span_id), ("ended_at", &at)];
    let only = |members| Fields::new(Value::map(members), "");
    let with_rest = |members, rest: Fields<'a>| {
        Fields::new(Value::Map([Value::map(members).into_entries(), rest.rest()].concat()), "")
    };
    let declare = |names: &[(&str, &'static str)], fields: &mut Fields<'a>| {
        renamed(fields, names, &[&of_run[..], &[("started_at", &at)]].concat())
    };
    match &*kind {
        "agent_call" => {
            let members = declare(&[("prompt", "input")], &mut fields)?;
            run(with_rest(members, fields)?, &run_id, Status::Running, now)
        }
        "agent_error" => {
            let members = declare(&[("error_message", "error_summary")], &mut fields)?;
            run(with_rest(members, fields)?, &run_id, Status::Error, now)
        }
        "agent_response" => {
            let mut items =
                run(only(declare(&[("output", "output")], &mut fields.clone())?)?, &run_id, Status::Ok, now)?;
            let counts = [("prompt_tokens", "input_tokens"), ("completion_tokens", "output_tokens")];
            let mut members = renamed(&mut fields, &counts, &of_span)?;
            members.push(("kind", "llm".into()));
            items.push(span(with_rest(members, fields)?, Some(&run_id), now)?.into());
            Ok(items)
        }
        "tool_use" => {
            let members = renamed(&mut fields, &[("latency_ms", "duration_ms")], &of_span)?;
            Ok(vec![span(with_rest(members, fields)?, Some(&run_id), now)?.into()])
        }
        "feedback" => {
            let members = renamed(&mut fields, &[("feedback", "satisfaction")], &[("distinct_id", &user)])?;
            feedback(with_rest(members, fields)?, &run_id, now)
        }
        other => {
            let kinds = "agent_call, tool_use, agent_response, agent_error or feedback";
            Err(fields.error("event_type", format!("must be {kinds}, not {}", quoted(other))))
        }
    }
}
