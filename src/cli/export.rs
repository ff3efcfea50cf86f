use std::io::IsTerminal;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::Method;

use super::client::Client;
use super::output::print;
use crate::read::params::Params;
use crate::wire::archive::Line;

pub async fn run(selection: Params, client: &Client) -> Result<()> {
    ensure!(
        !std::io::stdout().is_terminal(),
        "This writes a whole site; send it to a file: spanloom export > site.jsonl"
    );
    let params = client.in_site(selection).await?;
    let mut response = client.send(client.request(Method::GET, "/api/v1/export").query(&params.0)).await?;
    let style = ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} rows, {eta} left")?;
    let progress = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    while let Some(chunk) = response.chunk().await.context("The export broke off; the server's log may say why")? {
        if progress.position() == 0
            && let Some(Ok(Line::SpanloomExport(header))) = chunk.split(|byte| *byte == b'\n').next().map(Line::read)
        {
            progress.set_length(header.about_rows);
        }
        progress.inc(memchr::memchr_iter(b'\n', &chunk).count() as u64);
        print(chunk)?;
    }
    Ok(())
}
