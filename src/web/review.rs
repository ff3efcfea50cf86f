//! Judging a run or a conversation on its page, and going on to the next run of a list.

use std::collections::HashMap;

use axum::extract::{Form, Path, State};
use axum::http::HeaderMap;
use axum::response::Redirect;
use maud::{Markup, html};

use crate::access::Principal;
use crate::edge::{App, Shared, scoring};
use crate::model::{Score, derived_id};
use crate::read::Question;
use crate::read::conversations::DescribeConversation;
use crate::read::params::Params;
use crate::read::runs::{GetRun, ListRuns};
use crate::read::views::ScoreView;
use crate::web::browser::{Fields, LIST, field};
use crate::web::failure::Page;
use crate::web::layout::form_token;
use crate::web::viewer::{Viewer, path};

/// The names of the two scores that the page gives.
const QUALITY: &str = "quality";
const LABEL: &str = "label";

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

/// Each reviewer has scores of their own.
fn score_id(who: &Principal, name: &str) -> String {
    derived_id(&[who.account_id().or(who.key().map(|key| key.id.as_str())).unwrap_or("admin"), name])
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
        return html! { @if is_run { .actions.review { a.button.next href=(address) aria-keyshortcuts="n" { (next) } } } };
    }
    let own = |name: &str| target.own(scores, &score_id(who, name));
    let quality = own(QUALITY).and_then(|score| score.label.as_deref()).unwrap_or_default();
    let thumb = |word: &str, key: &str, text: &str| {
        html! {
            button name="pressed" value=(word) aria-pressed=(quality == word) aria-keyshortcuts=(key) {
                (text) " " kbd aria-hidden="true" { (key) }
            }
        }
    };
    html! {
        form.inline.review method="post" action=(link(viewer, target, id, "/review"))
            aria-label=(if is_run { "Score this run" } else { "Score this conversation" }) {
            (form_token(&viewer.visitor))
            input type="hidden" name=(QUALITY) value=(quality);
            // Enter presses a form's first button.
            button.save { "Save" }
            (thumb("good", "g", "👍 Good"))
            (thumb("bad", "b", "👎 Bad"))
            input name=(LABEL) value=[own(LABEL).and_then(|score| score.label.as_deref())] placeholder="Label (l)"
                aria-label="Label" aria-keyshortcuts="l" data-suggest="score.label" autocomplete="off" maxlength="80";
            input.wide name="comment" value=[own(QUALITY).and_then(|score| score.comment.as_deref())]
                placeholder="Comment (c)" aria-label="Comment" aria-keyshortcuts="c" autocomplete="off"
                maxlength=(Score::MAX_COMMENT_CHARS) dir="auto";
            @if is_run { button.next name="then" value="next" aria-keyshortcuts="n" { (next) } }
        }
    }
}

/// Pressing a thumb that is pressed takes it back.
fn given(fields: &HashMap<String, String>) -> [Score; 2] {
    let quality = match (field(fields, "pressed"), field(fields, QUALITY)) {
        ("", kept) => kept,
        (pressed, kept) if pressed == kept => "",
        (pressed, _) => pressed,
    };
    let value = [("good", 1.0), ("bad", 0.0)].into_iter().find(|(word, _)| *word == quality);
    let score = |name: &str, label: &str| Score {
        name: name.into(),
        label: label.into(),
        source: Score::PAGE,
        ..Score::default()
    };
    let thumb = score(QUALITY, value.map_or("", |(word, _)| word));
    let thumb = Score { value: value.map(|(_, value)| value), comment: field(fields, "comment").into(), ..thumb };
    [thumb, score(LABEL, field(fields, LABEL))]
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
    let mut scores = Vec::from(given(fields));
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
    Path(id): Path<String>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    save(&app, &viewer, Target::Run, id, &fields).await
}

pub async fn of_conversation(
    State(app): Shared,
    viewer: Viewer,
    Path(id): Path<String>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    save(&app, &viewer, Target::Conversation, id, &fields).await
}

/// After the last run comes the list.
pub async fn next(viewer: Viewer, Path(run_id): Path<String>) -> Page<Redirect> {
    let list = Params::parse(viewer.params.text(LIST).unwrap_or_default());
    let next = viewer.ask::<ListRuns>(&list.with("after_run", run_id).with("limit", 1)).await?.runs.pop();
    Ok(Redirect::to(
        &next.map_or_else(|| viewer.link("/runs", &list), |next| link(&viewer, Target::Run, &next.run_id, "")),
    ))
}
