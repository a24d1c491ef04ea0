//! Tests through the public API and the command. One binary, so that it links once.

mod actors;
mod builder;
mod channel;
mod cli;
mod commands;
mod disciplines;
mod events;
mod fabric;
mod guarantees;
mod metrics;
mod netem;
mod nodes;
mod pacing;
mod queue;
mod random_network;
mod replay;
mod restrict;
mod scenario;
mod schema;
mod support;
mod system;
mod tcp;
mod traffic;
mod udp;
mod units;
