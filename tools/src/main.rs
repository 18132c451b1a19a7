//! The `bufcache` command.

fn main() -> std::process::ExitCode {
    bufcache_tools::main()
}
