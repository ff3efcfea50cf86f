//! Sending files. `opening` tells what one is, `documents` and `frames` read it a piece at a time, and `upload` sends
//! the pieces on. So memory follows the largest request or trace in a file, and not the file.

mod documents;
mod frames;
mod opening;
mod report;
mod upload;

use std::fs::{self, File};
use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::documents::{Documents, Piece};
use self::opening::Form;
use self::report::Sentences;
use self::upload::{Totals, Upload};
use super::client::Client;
use crate::model::text::harmless;
use crate::system::terminal;

const STANDARD_INPUT: &str = "-";

#[derive(clap::Args)]
pub struct Args {
    /// Files or folders; `-` is standard input. Importing a file again changes nothing
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

/// A file or a part of one that cannot be imported costs only itself. A server that fails ends it all.
pub async fn run(args: Args, client: &Client) -> Result<()> {
    let (target, mut totals) = (upload::Target::of(client).await?, Totals::default());
    let mut waiting = Vec::from_iter(args.paths.into_iter().rev());
    while let Some(path) = waiting.pop() {
        let mut upload = Upload::new(&target, &mut totals);
        let outcome = if path.is_dir() {
            files_in(&path).map(|files| waiting.extend(files.into_iter().rev()))
        } else {
            import(&path, &mut upload).await
        };
        let has_server_failed = upload.has_failed();
        let Sentences { problems, notes } = upload.report.into_sentences(outcome.err());
        totals.problems += problems.len() as u64;
        problems.iter().chain(&notes).for_each(|line| terminal::say(&format!("{}: {line}", path.display())));
        if has_server_failed {
            break;
        }
    }
    let shown = client.show(&serde_json::to_value(&totals)?, |_| totals.to_string());
    // A closed pipe alone is no failure, and must not hide this one.
    ensure!(totals.problems == 0, "Not everything was imported; the lines above say why.");
    shown
}

/// By name, without the hidden ones, and without links to folders, which may lead in a circle.
fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if !(is_hidden || (entry.file_type()?.is_symlink() && entry.path().is_dir())) {
            paths.push(entry.path());
        }
    }
    ensure!(!paths.is_empty(), "it is an empty folder");
    paths.sort();
    Ok(paths)
}

async fn import(path: &Path, upload: &mut Upload<'_>) -> Result<()> {
    let (file, size): (Box<dyn Read>, _) = if path == Path::new(STANDARD_INPUT) {
        (Box::new(std::io::stdin()), None)
    } else {
        let file = File::open(path)?;
        let size = Some(file.metadata()?.len()).filter(|size| *size > 0);
        (Box::new(file), size)
    };
    let template =
        if size.is_some() { "{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left" } else { "{msg} {bytes}" };
    let progress = size.map_or_else(ProgressBar::no_length, ProgressBar::new).with_finish(ProgressFinish::AndClear);
    let progress = progress.with_style(ProgressStyle::with_template(template)?);
    let file = progress.with_message(harmless(&path.display().to_string())).wrap_read(file);
    let (form, content) = opening::open(Box::new(file))?;
    let reading = read(form, content, upload).await;
    // What came before a damaged end is good.
    reading.and(upload.finish().await)
}

async fn read(form: Form, mut content: Box<dyn BufRead>, upload: &mut Upload<'_>) -> Result<()> {
    match form {
        Form::Text => read_text(content, upload).await?,
        Form::Protobuf => {
            while let Some(request) = frames::next_resource(&mut content)? {
                upload.protobuf(&request).await?;
            }
        }
        Form::Framed => {
            while let Some(frame) = frames::next_frame(&mut content)? {
                match frame.first() {
                    Some(b'{') => read_text(&frame[..], upload).await?,
                    _ => upload.protobuf(&frame).await?,
                }
            }
        }
        Form::Other(kind) => bail!("this is neither OTLP JSON nor OTLP protobuf; it seems to be {kind}"),
    }
    Ok(())
}

async fn read_text(content: impl BufRead, upload: &mut Upload<'_>) -> Result<()> {
    let mut documents = Documents::new(content);
    while let Some(piece) = documents.next()? {
        match piece {
            Piece::Object(object) if !upload.json(&object).await? => documents.read_again(object),
            Piece::Object(_) => {}
            Piece::OtherLine { line, start } => upload.report.skip_line(line, &start),
        }
    }
    Ok(())
}
