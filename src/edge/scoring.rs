//! Giving and deleting scores, for those who are known by more than the site id.

use serde_json::json;

use super::App;
use crate::access::audit::{Action, Entry, Resource};
use crate::access::{Principal, Writer};
use crate::error::{Error, Result};
use crate::ingest::Batch;
use crate::model::Score;
use crate::model::text::non_empty;
use crate::read::Reader;
use crate::read::scores::FindScore;

fn batch(app: &App, writer: Writer) -> Result<Batch> {
    let memory = app.ingest.budget.for_request(&writer.site.id)?;
    Ok(Batch::new(writer, &app.ingest, memory, 0))
}

pub async fn give(app: &App, writer: Writer, scores: Vec<Score>) -> Result<()> {
    let mut batch = batch(app, writer)?;
    scores.into_iter().try_for_each(|score| batch.push_score(score))?;
    app.ingest.commit(batch).await
}

pub async fn delete(app: &App, who: &Principal, reader: &Reader, which: FindScore) -> Result<()> {
    let (site, mut found) = (&reader.site, which.all(reader).await?);
    // Each person may have used the same id.
    if let Some(own) = who.person().map(|person| person.account.email.to_string())
        && found.iter().any(|score| score.author == own)
    {
        found.retain(|score| score.author == own);
    }
    let score = match &found[..] {
        [] => return Err(Error::NotFound("there is no such score".into())),
        [only] => only,
        _ => {
            let advice = "several scores have this id; tell them apart by `run_id`, `conversation_id` or `author`";
            return Err(Error::Conflict(advice.into()));
        }
    };
    let mut batch = batch(app, who.may_delete_score(site, &score.author)?)?;
    batch.push_deletion(score)?;
    let entry = Entry::about_site(site, Action::Delete, Resource::Score);
    let entry = entry.noting(json!({"score": score.name, "author": non_empty(&score.author)}));
    app.directory.record(who, entry).await?;
    app.ingest.commit(batch).await
}
