//! Judging a run on its page, and going on to the next of a list.

use axum::extract::{Form, Path, State};
use axum::http::HeaderMap;
use axum::response::Redirect;
use maud::{Markup, html};

use crate::access::Principal;
use crate::edge::{Shared, scoring};
use crate::model::{Score, derived_id};
use crate::read::Question;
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

/// Each reviewer has scores of their own.
fn score_id(who: &Principal, name: &str) -> String {
    derived_id(&[who.account_id().or(who.key().map(|key| key.id.as_str())).unwrap_or("admin"), name])
}

fn link(viewer: &Viewer, run_id: &str, action: &str) -> String {
    let list = Params::default().with(LIST, viewer.params.text(LIST).unwrap_or_default());
    viewer.link(&(path("/runs", run_id) + action), &list)
}

pub(super) fn form(viewer: &Viewer, run_id: &str, scores: &[ScoreView]) -> Markup {
    let who = &viewer.visitor.who;
    let next = html! { "Next run " kbd aria-hidden="true" { "n" } };
    if who.may_score(&viewer.reader.site).is_err() {
        let address = link(viewer, run_id, "/next");
        return html! { .actions.review { a.button.next href=(address) aria-keyshortcuts="n" { (next) } } };
    }
    let own = |name: &str| {
        scores
            .iter()
            .find(|score| score.source == Score::PAGE && score.id == score_id(who, name) && score.run_id.is_some())
    };
    let quality = own(QUALITY).and_then(|score| score.label.as_deref()).unwrap_or_default();
    let thumb = |word: &str, key: &str, text: &str| {
        html! {
            button name="pressed" value=(word) aria-pressed=(quality == word) aria-keyshortcuts=(key) {
                (text) " " kbd aria-hidden="true" { (key) }
            }
        }
    };
    html! {
        form.inline.review method="post" action=(link(viewer, run_id, "/review")) aria-label="Score this run" {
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
            button.next name="then" value="next" aria-keyshortcuts="n" { (next) }
        }
    }
}

/// Pressing a thumb that is pressed takes it back.
pub async fn save(
    State(app): Shared,
    viewer: Viewer,
    Path(run_id): Path<String>,
    headers: HeaderMap,
    Form(fields): Fields,
) -> Page<Redirect> {
    viewer.visitor.check_form(&app, &headers, &fields)?;
    let (who, reader) = (&viewer.visitor.who, &viewer.reader);
    let writer = who.may_score(&reader.site)?;
    let run = GetRun { run_id, max_chars: Some(1) }.answer(reader).await?;
    let quality = match (field(&fields, "pressed"), field(&fields, QUALITY)) {
        ("", kept) => kept,
        (pressed, kept) if pressed == kept => "",
        (pressed, _) => pressed,
    };
    let value = [("good", 1.0), ("bad", 0.0)].into_iter().find(|(word, _)| *word == quality);
    let score = |name: &str, label: &str| Score {
        id: score_id(who, name),
        name: name.into(),
        run_id: run.run_id.clone(),
        label: label.into(),
        source: Score::PAGE,
        ..Score::default()
    };
    let thumb = score(QUALITY, value.map_or("", |(word, _)| word));
    let thumb = Score { value: value.map(|(_, value)| value), comment: field(&fields, "comment").into(), ..thumb };
    let is_same = |new: &Score| match run.scores.iter().find(|old| old.id == new.id && old.run_id.is_some()) {
        Some(old) => [&old.label, &old.comment].map(|text| text.as_deref().unwrap_or("")) == [&new.label, &new.comment],
        None => new.is_blank(),
    };
    let changed = [thumb, score(LABEL, field(&fields, LABEL))].into_iter().filter(|new| !is_same(new));
    scoring::give(&app, writer, changed.collect()).await?;
    Ok(Redirect::to(&link(&viewer, &run.run_id, if field(&fields, "then") == "next" { "/next" } else { "" })))
}

/// After the last run comes the list.
pub async fn next(viewer: Viewer, Path(run_id): Path<String>) -> Page<Redirect> {
    let list = Params::parse(viewer.params.text(LIST).unwrap_or_default());
    let next = viewer.ask::<ListRuns>(&list.with("after_run", run_id).with("limit", 1)).await?.runs.pop();
    Ok(Redirect::to(&next.map_or_else(|| viewer.link("/runs", &list), |next| link(&viewer, &next.run_id, ""))))
}
