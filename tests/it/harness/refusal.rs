//! A start that must fail.

use std::io::Read;
use std::process::{Command, Stdio};

use super::machine::{scratch, spanloom};

/// The last line of a `serve` that must fail.
#[track_caller]
pub fn refusal(arguments: &[&str], prepare: impl FnOnce(&mut Command)) -> String {
    let (folder, mut command) = (scratch(), spanloom());
    command
        .arg("serve")
        .args(arguments)
        .env("SPANLOOM_DATA_DIR", folder.path())
        .env("SPANLOOM_HTTP", "127.0.0.1:0")
        .env("SPANLOOM_GRPC", "127.0.0.1:0");
    prepare(&mut command);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // Only a collector that has started prints anything there.
    if child.stdout.take().unwrap().read_exact(&mut [0]).is_ok() {
        child.kill().unwrap();
    }
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1), "it started with {arguments:?}");
    String::from_utf8(output.stderr).unwrap().lines().last().unwrap().to_owned()
}

#[track_caller]
pub fn assert_refused(arguments: &[&str], words: &[&str]) {
    let sentence = refusal(arguments, |_| {});
    assert!(words.iter().all(|word| sentence.contains(word)) && !sentence.contains("hunter2"), "{sentence}");
}
