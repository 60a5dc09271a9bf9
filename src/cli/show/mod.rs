//! Turns results and statuses into text.

mod digits;
mod drawing;
mod grid;
mod listing;
mod modes;
mod progress;
mod results;
mod sweep;

pub(super) use self::drawing::drawing;
pub(super) use self::grid::{csv_text, printable};
pub(super) use self::listing::{runs, workers};
pub(super) use self::progress::ProgressBar;
pub(super) use self::results::results;
pub(super) use self::sweep::decisions;
