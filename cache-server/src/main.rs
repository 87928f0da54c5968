//! The `nearpeer` program.

fn main() -> std::process::ExitCode {
    nearpeer::cli::main()
}
