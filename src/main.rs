//! The `uzawa` command.

fn main() -> std::process::ExitCode {
    uzawa::cli::run(std::env::args_os())
}
