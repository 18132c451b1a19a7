//! The `bufcache` command, built for the end-to-end tests.

fn main() -> std::process::ExitCode {
    bufcache_tools::main()
}
