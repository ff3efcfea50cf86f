//! What the process has from its machine: memory, a folder and cryptography.

pub mod buffer;
pub mod data_dir;
pub mod terminal;
pub mod tls;
