//! One run as messages: what was newly asked, each step that the agent took, and its answer.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::message::{Message, MessagePart, role};
use super::results::unwrapped;
use super::sides::{CUT_INPUT, CUT_NOTICE, Said, Side};
use crate::model::{Run, RunError, WITHOUT_MESSAGE};

/// A run with all of its content that a transcript needs.
pub struct Turn<'t> {
    pub run: &'t Run,
    pub input: &'t str,
    pub output: &'t str,
    /// Instructions that were kept apart from the messages.
    pub instructions: Option<Message>,
    /// The agent's own calls of models and tools, in start order.
    pub steps: Vec<Step<'t>>,
    /// Earlier steps, for which there was no room.
    pub skipped_steps: usize,
}

pub struct Step<'t> {
    pub span_id: &'t str,
    /// `None` for a call of a model.
    pub tool: Option<&'t str>,
    pub call_id: &'t str,
    /// That of a model's call is empty where the steps before it say the same.
    pub input: &'t str,
    pub output: &'t str,
    pub error: Option<&'t str>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = TranscriptMessage)]
pub struct Entry {
    #[serde(flatten)]
    pub message: Message,
    pub run_id: String,
    /// The step that it comes from.
    pub span_id: Option<String>,
}

/// Turns a conversation's runs into messages, one after the other. It remembers only the turn before.
#[derive(Default)]
pub struct Transcriber {
    previous: Vec<Message>,
    instructions: Vec<Message>,
    has_begun: bool,
    /// Those with which the turn before ended, as they wait for an approval or for the client.
    pending: Vec<Call>,
}

/// A call of a tool that has no result yet.
struct Call {
    id: String,
    name: String,
    arguments: String,
}

impl Transcriber {
    /// For a run by itself, without the history in its input.
    pub fn midway() -> Self {
        Self { has_begun: true, ..Self::default() }
    }

    pub fn add(&mut self, turn: &Turn<'_>) -> Vec<Entry> {
        // A run that another one started has a history of its own.
        if !turn.run.parent_run_id.is_empty() {
            return Self::midway().transcribe(turn);
        }
        self.transcribe(turn)
    }

    fn transcribe(&mut self, turn: &Turn<'_>) -> Vec<Entry> {
        let has_question = turn.steps.iter().all(|step| step.input != turn.input);
        let (unanswered, asides) = (std::mem::take(&mut self.pending), if has_question { asides(turn) } else { 0 });
        let mut writer = Writer { run_id: &turn.run.run_id, entries: Vec::new(), unanswered, has_question };
        self.open(turn, &turn.steps[asides..], &mut writer);
        writer.steps(turn, asides);
        if writer.entries.last().is_none_or(|last| last.message.tools_called().next().is_some()) {
            self.pending = writer.unanswered;
        }
        if !writer.entries.is_empty() {
            self.previous = writer.entries.iter().map(|entry| entry.message.clone()).collect();
            self.has_begun = true;
        }
        writer.entries
    }

    fn open(&mut self, turn: &Turn<'_>, steps: &[Step<'_>], writer: &mut Writer<'_>) {
        let own = Said::read(turn.input, Side::Question, turn.run.input_preview == CUT_INPUT);
        let first_call = steps.iter().find(|step| step.tool.is_none()).filter(|_| turn.skipped_steps == 0);
        let sent = Said::read(first_call.map_or("", |call| call.input), Side::Question, false);
        let is_system = |message: &&Message| message.role == role::SYSTEM;
        let with_instructions = if own.messages.iter().any(|message| is_system(&message)) { &own } else { &sent };
        let instructions = with_instructions.messages.iter().filter(is_system);
        let mut instructions = Vec::from_iter(turn.instructions.iter().chain(instructions).cloned());
        instructions.dedup_by(|one, other| one.is_same_as(other));
        for message in instructions.iter().filter(|message| !self.instructions.contains(message)) {
            writer.say(message.clone(), None);
        }
        if !instructions.is_empty() {
            self.instructions = instructions;
        }
        // The first call often has the question too, with its images and its history.
        let asked =
            |said: &Said| Vec::from_iter(said.new_messages().map(Message::text).filter(|text| !text.is_empty()));
        let is_call_fuller = own.messages.len() <= sent.messages.len() && asked(&sent).ends_with(&asked(&own));
        let lacks_words = own.is_data || own.new_messages().next().is_none();
        let has_question = !sent.is_data && sent.new_messages().next().is_some() && !own.is_cut;
        let said = if has_question && (is_call_fuller || lacks_words) { &sent } else { &own };
        // The first call brings the results of the tools that ran before it, and their spans say more.
        let ran_first = Vec::from_iter(steps.iter().take_while(|step| step.tool.is_some()));
        let has_span = |part: &MessagePart| {
            let MessagePart::ToolResult { id, .. } = part else { return false };
            ran_first.iter().any(|step| step.call_id == id || step.call_id.is_empty())
        };
        let (first_unseen, is_resumed) = (self.first_unseen(said), !writer.unanswered.is_empty());
        for message in said.messages[first_unseen..].iter().filter(|message| !is_system(message)) {
            let parts = Vec::from_iter(message.parts.iter().filter(|part| !(is_resumed && has_span(part))).cloned());
            if !parts.is_empty() {
                writer.say(Message::new(&message.role, parts), None);
            }
        }
        if said.is_cut {
            writer.say(Message::saying(role::NOTICE, CUT_NOTICE), None);
        }
    }

    /// The place in an input up to which earlier turns have shown its messages.
    fn first_unseen(&self, Said { messages, first_new, is_cut, .. }: &Said) -> usize {
        if !self.has_begun {
            return 0;
        }
        let is_spoken = |message: &&Message| [role::USER, role::ASSISTANT, role::TOOL].contains(&&*message.role);
        let shown = Vec::from_iter(self.previous.iter().filter(is_spoken));
        let unanswered = &shown[shown.iter().rposition(|one| one.role == role::ASSISTANT).map_or(0, |last| last + 1)..];
        let new = Vec::from_iter((*first_new..messages.len()).filter(|&place| is_spoken(&&messages[place])));
        let repeated =
            unanswered.iter().zip(&new).take_while(|(old, place)| is_repeat(old, &messages[**place])).count();
        // Without a failure, the same words again are the user's second "yes".
        let has_failed = self.previous.iter().any(|message| message.role == role::ERROR);
        if repeated > 0 && (repeated < new.len() || has_failed) {
            return new[repeated - 1] + 1;
        }
        // Messages that no run recorded may stand between the last one shown and the new ones.
        let last_shown =
            shown.last().and_then(|last| messages[..*first_new].iter().rposition(|one| one.is_same_as(last)));
        last_shown.filter(|_| !is_cut).map_or(*first_new, |place| place + 1)
    }
}

/// How many of the first steps are model calls that the user never saw, such as a guardrail's or a router's. Their
/// answers lead to no tool, and the next call does not go on from them.
fn asides(turn: &Turn<'_>) -> usize {
    let own = Said::read(turn.input, Side::Question, false);
    if own.is_data || own.new_messages().next().is_none() {
        return 0;
    }
    let is_aside = |pair: &&[Step<'_>]| {
        let [call, next] = pair else { return false };
        if call.tool.is_some() || next.tool.is_some() {
            return false;
        }
        let (answer, next) =
            (Said::read(call.output, Side::Answer, false), Said::read(next.input, Side::Question, false));
        let goes_on = |said: &Message| {
            said.tools_called().next().is_some() || next.messages.iter().any(|sent| sent.is_same_as(said))
        };
        !next.is_data && next.new_messages().next().is_some() && !answer.new_messages().any(goes_on)
    };
    turn.steps.windows(2).take_while(is_aside).count()
}

/// Whatever their spaces and the order of their members.
fn is_same_json(one: &str, other: &str) -> bool {
    let parse = serde_json::from_str::<serde_json::Value>;
    one == other || parse(one).is_ok_and(|one| parse(other).is_ok_and(|other| one == other))
}

fn is_repeat(shown: &Message, message: &Message) -> bool {
    shown.is_same_as(message) || (shown.role == role::TOOL && message.role == role::TOOL)
}

/// Such as DSPy's `Response(message=…)`, as Python prints it. The tools' spans and the run's output say what it holds.
fn is_printed_object(text: &str) -> bool {
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
    let call = text.split_once('(').and_then(|(class, rest)| Some((class, rest.trim_start().split_once('=')?.0)));
    text.starts_with(char::is_uppercase) && call.is_some_and(|(class, field)| is_name(class) && is_name(field))
}

struct Writer<'w> {
    run_id: &'w str,
    entries: Vec<Entry>,
    unanswered: Vec<Call>,
    /// Whether the run itself says what was asked. Otherwise any call may hold that.
    has_question: bool,
}

impl Writer<'_> {
    fn say(&mut self, mut message: Message, span_id: Option<&str>) {
        for part in &mut message.parts {
            match part {
                MessagePart::ToolCall { id, name, arguments } => {
                    self.unanswered.push(Call { id: id.clone(), name: name.clone(), arguments: arguments.clone() });
                }
                MessagePart::ToolResult { id, name, .. } => {
                    if let Some(call) = self.unanswered_call(id, name) {
                        let call = self.unanswered.remove(call);
                        (*id, *name) = (call.id, call.name);
                    }
                }
                _ => {}
            }
        }
        self.entries.push(Entry { message, run_id: self.run_id.to_owned(), span_id: span_id.map(str::to_owned) });
    }

    fn unanswered_call(&self, id: &str, name: &str) -> Option<usize> {
        let by_id = self.unanswered.iter().position(|asked| !id.is_empty() && asked.id == id);
        let is_unnamed = |asked_id: &str| name.is_empty() && (id.is_empty() || asked_id.is_empty());
        by_id.or_else(|| self.unanswered.iter().position(|asked| asked.name == name || is_unnamed(&asked.id)))
    }

    fn steps(&mut self, turn: &Turn<'_>, asides: usize) {
        if turn.skipped_steps > 0 {
            let notice =
                format!("The first {} steps of this run are left out; its spans have them.", turn.skipped_steps);
            self.say(Message::saying(role::NOTICE, notice), None);
        }
        let (opening, mut has_called, mut has_tool_run) = (self.entries.len(), false, false);
        let errors_of =
            |step: &Step<'_>| Vec::from_iter(turn.run.errors.iter().filter(|one| one.span_id == step.span_id));
        turn.steps[..asides].iter().flat_map(errors_of).for_each(|error| self.fail(error));
        for step in &turn.steps[asides..] {
            if let Some(name) = step.tool {
                self.tool(name, step);
                has_tool_run = true;
                continue;
            }
            if std::mem::replace(&mut has_called, true) {
                self.catch_up(&Said::read(step.input, Side::Question, false), std::mem::take(&mut has_tool_run));
            }
            let answer = Said::read(step.output, Side::Answer, false);
            for message in answer.new_messages().filter(|message| !is_printed_object(&message.text())) {
                self.say(message.clone(), Some(step.span_id));
            }
            errors_of(step).into_iter().for_each(|error| self.fail(error));
        }
        self.close(&Said::read(turn.output, Side::Answer, false), opening);
        let shows = |step: &Step<'_>, error: &RunError| {
            step.span_id == error.span_id || (step.error.is_some() && step.tool == Some(&error.place))
        };
        let is_of_step = |error: &&RunError| turn.steps.iter().any(|step| shows(step, error));
        turn.run.errors.iter().rev().filter(|error| !is_of_step(error)).for_each(|error| self.fail(error));
    }

    fn tool(&mut self, name: &str, step: &Step<'_>) {
        if step.input.is_empty() && step.output.is_empty() && step.error.is_none() && self.has_asked_for(name) {
            return;
        }
        // Of parallel calls to one tool, the arguments tell which a span without an id is.
        let is_alike = |call: &&Call| call.name == name && is_same_json(&call.arguments, step.input);
        let alike = || self.unanswered.iter().find(is_alike).map_or("", |call| &call.id);
        let id = if step.call_id.is_empty() { alike() } else { step.call_id }.to_owned();
        let (name, span_id) = (name.to_owned(), Some(step.span_id));
        if self.unanswered_call(&id, &name).is_none() {
            let call = MessagePart::ToolCall { id: id.clone(), name: name.clone(), arguments: step.input.to_owned() };
            self.say(Message::new(role::ASSISTANT, vec![call]), span_id);
        }
        let (result, error) = (unwrapped(step.output), step.error.map(str::to_owned));
        self.say(Message::new(role::TOOL, vec![MessagePart::ToolResult { id, name, result, error }]), span_id);
    }

    fn has_asked_for(&self, tool: &str) -> bool {
        self.unanswered_call("", tool).is_some()
    }

    /// Takes from a later call's input what no step has shown: results of tools that have no span, answers that were
    /// not recorded, and what the user said meanwhile. After a tool, a user's message is the framework's report on it.
    fn catch_up(&mut self, sent: &Said, has_tool_run: bool) {
        let mut shown = self.entries.iter().map(|entry| &entry.message);
        let last = shown.rfind(|message| [role::USER, role::ASSISTANT].contains(&&*message.role));
        let place = last.and_then(|last| sent.messages.iter().rposition(|one| one.is_same_as(last)));
        // A call that does not go on from there has a history of its own, or one without the assistant's messages.
        for message in &sent.messages[place.map_or(sent.first_new, |place| place + 1)..] {
            let is_shown = place.is_none() && self.entries.iter().any(|entry| entry.message.is_same_as(message));
            let has_own_question = sent.is_chat && !is_shown && !self.has_question;
            self.say_if_new(message, has_tool_run || (place.is_none() && !has_own_question));
        }
    }

    fn say_if_new(&mut self, message: &Message, has_tool_run: bool) {
        let is_new = |part: &&MessagePart| match part {
            MessagePart::ToolResult { id, name, .. } => self.unanswered_call(id, name).is_some(),
            _ => message.role != role::SYSTEM && !(message.role == role::USER && has_tool_run),
        };
        let parts = Vec::from_iter(message.parts.iter().filter(is_new).cloned());
        if !parts.is_empty() {
            self.say(Message::new(&message.role, parts), None);
        }
    }

    /// The run's own output is what the user got. `opening` is the number of entries before the first step.
    fn close(&mut self, answer: &Said, opening: usize) {
        if self.entries.len() == opening {
            return answer.new_messages().for_each(|message| self.say(message.clone(), None));
        }
        let Some(last) = answer.new_messages().next_back().filter(|last| last.role == role::ASSISTANT) else { return };
        let spoken = |entry: &Entry| entry.message.role == role::ASSISTANT && !entry.message.text().is_empty();
        let (text, place) =
            (last.text(), self.entries[opening..].iter().rposition(spoken).map(|place| opening + place));
        if text.is_empty() || (answer.is_data && place.is_some()) {
            return;
        }
        let is_answer = |said: &str| text.ends_with(said) || said.contains(&text);
        let Some(place) = place.filter(|&place| is_answer(&self.entries[place].message.text())) else {
            return self.say(Message::saying(role::ASSISTANT, text), None);
        };
        let said = &mut self.entries[place].message;
        // A framework may have its own marks around it, such as `Final Answer:`.
        if !text.ends_with(&said.text()) {
            said.parts.retain(|part| !matches!(part, MessagePart::Text { .. }));
            said.parts.push(MessagePart::Text { text });
        }
        // One call's span may stand for a whole loop, and so start before its tools.
        if said.tools_called().next().is_none() {
            self.entries[place..].rotate_left(1);
        }
    }

    fn fail(&mut self, RunError { span_id, place, message, count }: &RunError) {
        let what = if message.is_empty() { format!("{place}{WITHOUT_MESSAGE}") } else { format!("{place}: {message}") };
        let times = if *count > 1 { format!(" ({count} times)") } else { String::new() };
        self.say(Message::saying(role::ERROR, what + &times), Some(span_id.as_str()).filter(|id| !id.is_empty()));
    }
}
