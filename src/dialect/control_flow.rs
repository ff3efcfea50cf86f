//! Exceptions by which a framework steers a run: a pause for a person, a hand-off, and a stream that its reader closed.

use crate::model::{Span, Status, Text, Value};

/// Python's and JavaScript's.
const CLOSED_STREAM: [&str; 2] = ["GeneratorExit", ABORT];
const ABORT: &str = "AbortError";
const OF_LANGGRAPH: [&str; 4] = ["GraphInterrupt", "NodeInterrupt", "GraphBubbleUp", "ParentCommand"];
/// Pydantic AI's, Strands', Haystack's, LlamaIndex's, CrewAI's and Genkit's. Other programs may have the same names.
#[rustfmt::skip]
const OF_OTHERS: [&str; 7] = [
    "ApprovalRequired", "CallDeferred", "InterruptException", "BreakpointException", "WaitingForEvent",
    "HumanFeedbackPending", "ToolInterruptError",
];
/// How LangGraph's read without their type.
const BARE_SIGNALS: [(&str, &str); 3] =
    [("(Interrupt(", "GraphInterrupt"), ("[Interrupt(", "GraphInterrupt"), ("Command(graph=", "ParentCommand")];

/// Of a type such as `langgraph.errors.GraphInterrupt`, or of a message that starts with one.
fn signal(text: &str) -> Option<&'static str> {
    let name = text.split(['(', ':', '\n']).next()?.rsplit('.').next()?;
    let bare = || BARE_SIGNALS.into_iter().find(|(start, _)| text.starts_with(start)).map(|(_, signal)| signal);
    CLOSED_STREAM.into_iter().chain(OF_LANGGRAPH).chain(OF_OTHERS).find(|signal| *signal == name).or_else(bare)
}

/// Takes back the failure of a span that only such an exception has ended. Returns whether it was cut short.
pub(super) fn excuse(span: &mut Span<'_>) -> bool {
    if span.facts.status != Status::Error {
        return false;
    }
    let member = |event: &Value<'_>, key| event.at(&["attributes", key])?.as_str().and_then(signal);
    let signal_in = |event: &Value<'_>| member(event, "exception.type").or(member(event, "exception.message"));
    let thrown = span.events.iter().filter(|event| event.get("name").and_then(Value::as_str) == Some("exception"));
    let stated = signal(&span.error_message);
    if let Some(real) = thrown.clone().rfind(|event| signal_in(event).is_none()) {
        let said = ["exception.message", "exception.type"].iter().find_map(|key| real.at(&["attributes", key]));
        if let Some(said) = said.and_then(Value::as_label).filter(|_| stated.is_some()) {
            span.error_message = said;
        }
        return false;
    }
    let error_type = span.attributes.iter().find(|(key, _)| key == "error.type").and_then(|(_, name)| name.as_str());
    let is_told = |event: &Value<'_>| {
        let said = event.at(&["attributes", "exception.message"]).and_then(Value::as_str);
        said.is_some_and(|said| span.error_message.contains(said))
    };
    let is_of_signal = span.error_message.is_empty() || stated.is_some() || thrown.clone().any(is_told);
    let found = match error_type.filter(|name| !matches!(*name, "" | "_OTHER" | "Exception" | "Error")) {
        Some(name) => signal(name),
        None => thrown.filter_map(signal_in).next_back().or(stated).filter(|_| is_of_signal),
    };
    let is_stream = || {
        span.facts.name.contains("tream")
            || span.attributes.contains(&("gen_ai.request.stream".into(), Value::Bool(true)))
    };
    // Anything else that is aborted has most likely run out of time.
    let found = found.filter(|&signal| {
        if signal == ABORT { span.facts.is_ai && is_stream() } else { span.facts.is_ai || !OF_OTHERS.contains(&signal) }
    });
    if found.is_some() {
        (span.facts.status, span.error_message) = (Status::Ok, Text::default());
    }
    found.is_some_and(|signal| CLOSED_STREAM.contains(&signal))
}
