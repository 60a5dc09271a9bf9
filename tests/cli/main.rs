//! End-to-end tests, which drive the binary.

mod cluster;
mod command_line;
mod delays;
mod docs;
mod external;
mod honesty;
mod messages;
mod paths;
mod prism;
mod san;
mod statistics;
mod steady;
mod support;
mod sweeps;
mod twins;
