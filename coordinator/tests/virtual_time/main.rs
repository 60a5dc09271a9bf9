//! The scheduler with simulated workers, in virtual time. The units are really executed, but how
//! long each takes, and what goes wrong, is made up.

mod faults;
mod jobs;
mod scheduling;
mod validation;
mod world;
