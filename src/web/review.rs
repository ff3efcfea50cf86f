//! Judging a run or a conversation on its page, and going on to the next run of a list.

use std::collections::HashMap;

use axum::extract::{Form, Path, State};
use axum::http::HeaderMap;
use axum::response::Redirect;
use maud::{Markup, html};

use crate::edge::{App, Shared, scoring};
use crate::model::Score;
use crate::model::segment::Segment;
use crate::model::text::non_empty;
use crate::read::Question;
use crate::read::conversations::DescribeConversation;
use crate::read::params::Params;
use crate::read::runs::{GetRun, ListRuns};
use crate::read::views::ScoreView;
use crate::web::browser::{Fields, LIST, field};
use crate::web::failure::Page;
use crate::web::forms;
use crate::web::scores::score_id;
use crate::web::viewer::{Viewer, path};

/// The names of the two scores that the page gives.
const QUALITY: &str = "quality";
const LABEL: &str = "label";
const COMMENT: &str = "comment";
/// Pressing a thumb that is pressed takes it back.
const NO_VERDICT: &str = "none";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Run,
    Conversation,
}

impl Target {
    /// A run also shows its conversation's scores.
    fn own<'s>(self, scores: &'s [ScoreView], id: &str) -> Option<&'s ScoreView> {
        let is_own = |score: &&ScoreView| score.source == Score::PAGE && score.run_id.is_some() == (self == Self::Run);
        scores.iter().filter(is_own).find(|score| score.id == id)
    }
}

fn link(viewer: &Viewer, target: Target, id: &str, action: &str) -> String {
    let list = Params::default().with(LIST, viewer.params.text(LIST).unwrap_or_default());
    viewer.link(&(path(if target == Target::Run { "/runs" } else { "/conversations" }, id) + action), &list)
}

pub(super) fn form(viewer: &Viewer, target: Target, id: &str, scores: &[ScoreView]) -> Markup {
    let (who, is_run) = (&viewer.visitor.who, target == Target::Run);
    let next = html! { "Next run " kbd aria-hidden="true" { "n" } };
    if who.may_score(&viewer.reader.site).is_err() {
        let address = link(viewer, target, id, "/next");
        let link = html! { a.button.next href=(address) aria-keyshortcuts="n" { (next) } };
        return html! { @if is_run { .actions.review { (link) } } };
    }
    let own = |name: &str| target.own(scores, &score_id(who, name));
    let quality = own(QUALITY).and_then(|score| score.label.as_deref()).unwrap_or_default();
    let label = own(LABEL).and_then(|score| score.label.as_deref());
    let comment = own(QUALITY).and_then(|score| score.comment.as_deref());
    let thumb = |word: &str, key: &str, text: &str| {
        let next_state = if quality == word { NO_VERDICT } else { word };
        html! {
            button name="pressed" value=(next_state) aria-pressed=(quality == word) aria-keyshortcuts=(key) {
                (text) " " kbd aria-hidden="true" { (key) }
            }
        }
    };
    html! {
        form.inline.review method="post" action=(link(viewer, target, id, "/review"))
            aria-label=(if is_run { "Score this run" } else { "Score this conversation" }) {
            (forms::token(&viewer.visitor))
            input type="hidden" name={ "shown_" (LABEL) } value=[label];
            input type="hidden" name={ "shown_" (COMMENT) } value=[comment];
            // Enter presses a form's first button.
            button.save { "Save" }
            (thumb("good", "g", "👍 Good"))
            (thumb("bad", "b", "👎 Bad"))
            input name=(LABEL) value=[label] placeholder="Label (l)"
                aria-label="Label" aria-keyshortcuts="l" data-suggest="score.label" autocomplete="off" maxlength="80";
            input.wide name=(COMMENT) value=[comment]
                placeholder="Comment (c)" aria-label="Comment" aria-keyshortcuts="c" autocomplete="off"
                maxlength=(Score::MAX_COMMENT_CHARS) dir="auto";
            @if is_run { button.next name="then" value="next" aria-keyshortcuts="n" { (next) } }
        }
    }
}

/// Only what was changed on the page replaces what is stored, which another tab may have changed meanwhile.
fn given(fields: &HashMap<String, String>, stored: [Option<&ScoreView>; 2]) -> [Score; 2] {
    let typed = |name: &str| Some(field(fields, name)).filter(|text| *text != field(fields, &format!("shown_{name}")));
    let pressed = non_empty(field(fields, "pressed"));
    let [quality, label] = stored.map(|score| score.and_then(|score| score.label.as_deref()));
    let comment = typed(COMMENT).or(stored[0].and_then(|score| score.comment.as_deref()));
    let verdict = [("good", 1.0), ("bad", 0.0)].into_iter().find(|(word, _)| Some(*word) == pressed.or(quality));
    let score = |name: &str, label: Option<&str>| Score {
        name: name.into(),
        label: label.unwrap_or_default().into(),
        source: Score::PAGE,
        ..Score::default()
    };
    let thumb = score(QUALITY, verdict.map(|(word, _)| word));
    let thumb = Score { value: verdict.map(|(_, value)| value), comment: comment.unwrap_or_default().into(), ..thumb };
    [thumb, score(LABEL, typed(LABEL).or(label))]
}

async fn save(
    app: &App,
    viewer: &Viewer,
    target: Target,
    id: String,
    fields: &HashMap<String, String>,
) -> Page<Redirect> {
    let (who, reader) = (&viewer.visitor.who, &viewer.reader);
    let writer = who.may_score(&reader.site)?;
    let (id, stored) = match target {
        Target::Run => {
            GetRun { run_id: id, max_chars: Some(1) }.answer(reader).await.map(|run| (run.run_id, run.scores))?
        }
        Target::Conversation => (id.clone(), DescribeConversation { conversation_id: id }.answer(reader).await?.scores),
    };
    let mut scores = Vec::from(given(fields, [QUALITY, LABEL].map(|name| target.own(&stored, &score_id(who, name)))));
    for score in &mut scores {
        score.id = score_id(who, &score.name);
        let judged = if target == Target::Run { &mut score.run_id } else { &mut score.conversation_id };
        judged.clone_from(&id);
    }
    scores.retain(|new| match target.own(&stored, &new.id) {
        Some(old) => [&old.label, &old.comment].map(|text| text.as_deref().unwrap_or("")) != [&new.label, &new.comment],
        None => !new.is_blank(),
    });
    scoring::give(app, writer, scores).await?;
    Ok(Redirect::to(&link(viewer, target, &id, if field(fields, "then") == "next" { "/next" } else { "" })))
}

pub async fn of_run(
    State(app): Shared,
    viewer: Viewer,
    Path(Segment(id)): Path<Segment>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    save(&app, &viewer, Target::Run, id, &fields).await
}

pub async fn of_conversation(
    State(app): Shared,
    viewer: Viewer,
    Path(Segment(id)): Path<Segment>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    save(&app, &viewer, Target::Conversation, id, &fields).await
}

/// After the last run comes the list.
pub async fn next(viewer: Viewer, Path(Segment(run_id)): Path<Segment>) -> Page<Redirect> {
    let list = Params::parse(viewer.params.text(LIST).unwrap_or_default());
    let next = viewer.ask::<ListRuns>(&list.with("after_run", run_id).with("limit", 1)).await?.runs.pop();
    Ok(Redirect::to(
        &next.map_or_else(|| viewer.link("/runs", &list), |next| link(&viewer, Target::Run, &next.run_id, "")),
    ))
}
