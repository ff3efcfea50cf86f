//! The messages that we write to disk, generated from `proto/`.

#![allow(dead_code, reason = "some messages have a quicker codec by hand, and only its tests use these")]

include!(concat!(env!("OUT_DIR"), "/spanloom.rs"));
