//! The built binary against the real ClickHouse engine, with a database for each test.
#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a test fails by panicking")]

mod access;
mod answers;
mod api;
mod assembly;
mod by_hand;
mod captures;
mod cli;
mod cluster;
mod diagnosis;
mod drain;
mod erasure;
mod fairness;
mod faults;
mod grpc;
mod harness;
mod layout;
mod leaks;
mod limits;
mod manual;
mod otlp;
mod people;
mod prices;
mod privacy;
mod questions;
mod recordings;
mod released;
mod remains;
mod retention;
mod settings;
mod sizes;
mod startup;
mod web;
