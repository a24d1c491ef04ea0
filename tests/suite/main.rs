//! Tests through the public API and the command. One binary, so that it links once.

mod actors;
mod builder;
mod channel;
mod cli;
mod commands;
mod events;
mod fabric;
mod guarantees;
mod metrics;
mod nodes;
mod pacing;
mod prometheus;
mod queue;
mod random_network;
mod restrict;
mod scenario;
mod schema;
mod support;
mod traffic;
mod udp;
mod units;
