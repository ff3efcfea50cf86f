use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use serde_json::{Value as Json, json};

use super::client::{Client, text};
use crate::model::text::harmless;
use crate::system::terminal;
use crate::wire::compression::Compression;
use crate::wire::from_utf16;
use crate::wire::otlp::split::{Request, split};
use crate::wire::otlp::{Format, Signal};

#[derive(clap::Args)]
pub struct Args {
    /// `-` is standard input. Importing a file again changes nothing
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

#[derive(Default)]
struct Totals {
    spans: u64,
    logs: u64,
    problems: u64,
}

impl Totals {
    fn report(&mut self, file: &Path, problem: &str) {
        self.problems += 1;
        terminal::say(&format!("{}: {problem}", file.display()));
    }
}

/// A file or a part of one that cannot be imported costs only itself.
pub async fn run(args: Args, client: &Client) -> Result<()> {
    let credential = client.write_credential().await?;
    let mut totals = Totals::default();
    for file in &args.files {
        if let Err(error) = import(file, client, &credential, &mut totals).await {
            totals.report(file, &format!("{error:#}"));
        }
    }
    let Totals { spans, logs, problems } = totals;
    let of_logs = if logs > 0 { format!(" and {logs} GenAI log records") } else { String::new() };
    let shown = client.show(&json!({"spans": spans, "logs": logs, "problems": problems}), |_| {
        format!("Imported {spans} spans{of_logs}.\n")
    });
    // A closed pipe alone is no failure, and must not hide this one.
    ensure!(problems == 0, "Not everything was imported; the lines above say why.");
    shown
}

fn read(file: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if file == Path::new("-") {
        std::io::stdin().read_to_end(&mut bytes)
    } else {
        std::fs::File::open(file)?.read_to_end(&mut bytes)
    }?;
    let compression = match bytes[..] {
        [0x1f, 0x8b, ..] => Compression::Gzip,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Compression::Zstd,
        _ => return Ok(bytes),
    };
    let mut inflated = Vec::new();
    compression.reader(&bytes)?.read_to_end(&mut inflated).context("its compression is damaged")?;
    Ok(inflated)
}

async fn import(file: &Path, client: &Client, credential: &str, totals: &mut Totals) -> Result<()> {
    let (requests, problems) = split(&from_utf16(&read(file)?));
    ensure!(!requests.is_empty() || !problems.is_empty(), "it holds no spans");
    problems.iter().for_each(|problem| totals.report(file, &problem.to_string()));
    let progress = ProgressBar::new(requests.iter().map(|request| request.records).sum())
        .with_message(harmless(&file.display().to_string()));
    let progress =
        progress.with_style(ProgressStyle::with_template("{msg} {wide_bar} {human_pos} of {human_len}, {eta} left")?);
    for Request { format, signal, body, records } in requests {
        let path = if signal == Signal::Traces { "/v1/traces" } else { "/v1/logs" };
        let media_type = if format == Format::Json { "application/json" } else { "application/x-protobuf" };
        let (refused, message) =
            partial_success(&client.write(credential, path, media_type, body).await?.bytes().await?, format)?;
        *if signal == Signal::Traces { &mut totals.spans } else { &mut totals.logs } += records.saturating_sub(refused);
        if !message.is_empty() {
            progress.suspend(|| totals.report(file, &message));
        }
        progress.inc(records);
    }
    progress.finish_and_clear();
    Ok(())
}

fn partial_success(reply: &[u8], format: Format) -> Result<(u64, String)> {
    if format == Format::Protobuf {
        // The reply to logs has the same layout.
        let partial = ExportTraceServiceResponse::decode(reply)?.partial_success.unwrap_or_default();
        return Ok((partial.rejected_spans.unsigned_abs(), partial.error_message));
    }
    let partial = &serde_json::from_slice::<Json>(reply)?["partialSuccess"];
    let refused = ["rejectedSpans", "rejectedLogRecords"].iter().find_map(|key| text(&partial[key]).parse().ok());
    Ok((refused.unwrap_or(0), text(&partial["errorMessage"]).to_owned()))
}
