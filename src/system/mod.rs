//! What the process has from its machine: memory, time, a folder, cryptography, and ways to reach others.

pub mod backoff;
pub mod buffer;
pub mod data_dir;
pub mod delay;
pub mod http;
pub mod mail;
pub mod tasks;
pub mod terminal;
pub mod tls;
pub mod webhook;
