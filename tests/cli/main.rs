//! End-to-end tests, which drive the binary.

mod cluster;
mod command_line;
mod honesty;
mod messages;
mod prism;
mod support;
