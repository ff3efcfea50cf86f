//! A start that must fail.

use std::process::Command;

use super::{scratch, spanloom};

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
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap().lines().last().unwrap().to_owned()
}

#[track_caller]
pub fn assert_refused(arguments: &[&str], words: &[&str]) {
    let sentence = refusal(arguments, |_| {});
    assert!(words.iter().all(|word| sentence.contains(word)) && !sentence.contains("hunter2"), "{sentence}");
}
