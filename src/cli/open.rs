use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::client::{Client, typed};
use crate::api::keys::AdminLink;
use crate::model::segment;

/// Signs the admin in and shows the site.
pub async fn link(client: &Client, site_id: &str) -> Result<String> {
    let made: AdminLink = typed(&client.call(Method::POST, "/v1/auth/sign-in-links", &json!({})).await?)?;
    let origin = made.public_url.as_ref().unwrap_or(&client.url);
    Ok(format!("{origin}{}&next={}", made.path, segment::encode(&format!("/?site_id={site_id}"))))
}

pub async fn run(client: &Client) -> Result<()> {
    let url = link(client, &client.site_id().await?).await?;
    client.show(&json!({"url": url}), |_| format!("{url}\n"))
}
