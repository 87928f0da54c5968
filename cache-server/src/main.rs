//! The `nearpeer` program.

// Answers make many small allocations, and the directory is read at random, which huge pages speed up.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    nearpeer::cli::main()
}
