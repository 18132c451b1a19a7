//! Imports point one way in every crate: down its layers, and in no cycle at any level.

mod examples;
mod imports;
mod rules;
mod source;

use std::path::Path;

/// `order` has a row for each layer, from the top. If there is one, it must place every folder at the
/// top of the crate. A single file there needs no row, and must only be in no cycle.
#[track_caller]
fn check(root: &str, order: &[&[&str]]) {
    let project = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap();
    let (source, names) = (project.join(root).with_file_name(""), order.concat());
    for name in &names {
        let is_found = source.join(name).is_dir() || source.join(format!("{name}.rs")).is_file();
        assert!(is_found, "the order names {name}, which is not beside {root}");
    }
    for entry in source.read_dir().unwrap().map(Result::unwrap) {
        let is_placed = names.iter().any(|name| entry.file_name() == *name);
        assert!(
            is_placed || order.is_empty() || entry.path().is_file(),
            "the order lacks {entry:?}"
        );
    }

    let imports = imports::of_crate(project, root);
    assert!(!imports.is_empty());
    let breaches = [rules::against_order(&imports, order), rules::cycles(&imports)].concat();
    assert!(breaches.is_empty(), "\n{}\n", breaches.join("\n\n"));
}

#[test]
fn the_imports_of_the_devices_point_one_way() {
    check("blockdev/src/lib.rs", &[]);
}

#[test]
fn the_imports_of_the_command_point_one_way() {
    check(
        "tools/src/lib.rs",
        &[
            &["fuzzing"],
            &["commands"],
            &["load"],
            &["serve"],
            &["analyse"],
            &["operate"],
            &["trace"],
            &["support"],
        ],
    );
}

#[test]
fn the_imports_of_the_benchmarks_point_one_way() {
    check("bench/src/main.rs", &[]);
}

#[test]
fn the_imports_of_the_library_point_one_way() {
    let order: &[&[&str]] = &[
        &["cache", "sim"],
        &["engine"],
        &["writeback", "prefetch", "tier"],
        &["dispatch"],
        &["table"],
        &["policy"],
        &["primitives"],
    ];
    check("bufcache/src/lib.rs", order);
}
