//! The `sanderling` command.

mod cli;

use std::process::ExitCode;

fn main() -> ExitCode {
    match std::thread::Builder::new().stack_size(sanderling_job::STACK_BYTES).spawn(cli::main) {
        Ok(thread) => thread.join().unwrap_or(ExitCode::FAILURE),
        Err(error) => {
            eprintln!("error: cannot start a thread: {error}");
            ExitCode::FAILURE
        }
    }
}
