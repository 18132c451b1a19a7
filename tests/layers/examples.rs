//! Small crates that show what the rules catch, and what they allow.

use std::fs;

use crate::imports::{self, Import};
use crate::rules::{against_order, cycles};

fn imports_of(files: &[(&str, &str)]) -> Vec<Import> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let file = folder.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    imports::of_crate(folder.path(), "lib.rs")
}

/// The cycles of a crate in which `a` imports `b`, and `b` has `text` besides.
fn cycles_with(text: &str) -> Vec<String> {
    cycles(&imports_of(&[
        ("lib.rs", "mod a; mod b; mod prelude; pub use a::A; pub use a::make as build;"),
        ("prelude.rs", "pub use crate::a::*;"),
        ("a.rs", "use crate::b::B; pub struct A(B); pub fn make() {}"),
        ("b.rs", &format!("pub struct B; {text}")),
    ]))
}

#[test]
fn a_cycle_is_told_by_the_imports_that_form_it() {
    let imports = imports_of(&[
        ("lib.rs", "mod a; mod b; mod c; pub use a::A;"),
        ("a.rs", "use crate::b::B;\npub struct A;"),
        ("b.rs", "pub struct B;\nfn f() { super::c::g() }"),
        ("c.rs", "pub fn g() {}\n\nuse crate::A;"),
    ]);
    let expected = "a cycle, a -> b -> c -> a:
  a.rs:1 uses crate::b::B, from b
  b.rs:2 uses super::c::g, from c
  c.rs:3 uses crate::A, from a";
    assert_eq!(cycles(&imports), [expected]);
}

#[test]
fn an_import_is_found_however_it_is_written() {
    for text in [
        "use crate::a::A;",
        "use super::{a::{self as other}};",
        "use crate::build;",
        "pub use crate::A as Other;",
        "use crate::prelude::*; fn f(_: A) {}",
        "use crate::prelude; fn f() { prelude::make() }",
        "fn f() { use crate::{A}; }",
        "fn f() { assert!(matches!(0, 0..crate::A::LAST)); }",
        "impl crate::A {}",
        "macro_rules! m { () => { $crate::a::make() } }",
        "mod inner { use super::super::A; }",
        "#[cfg(any(test, feature = \"x\"))] use crate::A;",
    ] {
        let cycles = cycles_with(text);
        assert!(cycles.iter().any(|cycle| cycle.contains("a -> b -> a")), "{text}: {cycles:?}");
    }
}

#[test]
fn tests_comments_and_like_names_are_no_imports() {
    for text in [
        "#[cfg(test)] mod tests { use crate::A; }",
        "/// See [`crate::A`].\nconst TEXT: &str = \"crate::A\";",
        "use std::a::A; pub(in crate::a) fn f(a: A) { a.make(); other::a::make() }",
    ] {
        assert_eq!(cycles_with(text), [""; 0], "{text}");
    }
}

#[test]
fn folders_form_a_cycle_though_none_of_their_files_do() {
    let imports = imports_of(&[
        ("lib.rs", "mod top { mod a; mod b; }"),
        ("top/a/mod.rs", "mod user { use crate::top::b::kind::B; } pub mod kind { pub struct A; }"),
        ("top/b.rs", "mod user; pub mod kind { pub struct B; }"),
        ("top/b/user.rs", "use crate::top::a::kind::A;"),
    ]);
    assert!(cycles(&imports)[0].starts_with("a cycle, top::a -> top::b -> top::a:"));
}

#[test]
fn a_parent_may_pass_on_a_child_that_imports_it_but_may_not_use_it() {
    let cycles_with = |text: &str| {
        let child = "mod child { use super::Kind; pub struct Child; }";
        let parent = format!("mod parent {{ struct Kind; {child} pub use child::Child; {text} }}");
        cycles(&imports_of(&[("lib.rs", &parent)]))
    };
    assert_eq!(cycles_with(""), [""; 0]);
    assert!(cycles_with("fn f(_: Child) {}")[0].contains("parent -> parent::child -> parent"));
}

#[test]
fn an_import_from_a_higher_layer_is_named() {
    let imports = imports_of(&[("lib.rs", "mod a { pub struct A; }\nmod b { use crate::a::A; }")]);
    let expected = "a is not below b:\n  lib.rs:2 uses crate::a::A, from a";
    assert_eq!(against_order(&imports, &[&["a"], &["b"]]), [expected]);
    assert_eq!(against_order(&imports, &[&["a", "b"]]), [expected]);
    assert_eq!(against_order(&imports, &[&["b"], &["a"]]), [""; 0]);
}
