//! The shape of the source: the library's, and the demo kernel's.

mod imports;

use std::collections::{BTreeMap, BTreeSet};

use imports::{Module, imports, module, source, tangled};

/// Panics if a module imports from a later layer. `layer` gives a module's, if it has one.
fn assert_layered(folder: &str, layer: impl Fn(&Module) -> Option<usize>) {
    for (from, targets) in imports(&source(folder)) {
        for to in targets.iter().filter(|_| layer(&from).is_some()) {
            assert!(layer(to) <= layer(&from), "{from:?} imports {to:?}");
        }
    }
}

/// The position of the first of these that the module is, or is inside.
fn position_among(prefixes: &[&str], name: &Module) -> Option<usize> {
    prefixes.iter().position(|prefix| name.starts_with(&module(prefix)))
}

#[test]
fn no_modules_form_a_cycle() {
    for folder in ["src", "qemu/src", "qemu/abi/src", "qemu/programs/src"] {
        assert_eq!(tangled(imports(&source(folder))), [""; 0], "{folder}");
    }
}

#[test]
fn a_cycle_is_found_however_it_is_imported() {
    for import in [
        "use crate::{engine::{self, Engine}};",
        "use super::super::PageCache;",
        "crate::engine::ops::moves::free();",
    ] {
        let mut modules = source("src");
        modules.get_mut(&module("frame::state")).unwrap().push_str(import);
        assert!(tangled(imports(&modules)).contains(&"frame::state".into()), "{import}");
    }
}

#[test]
fn each_layer_imports_only_those_below_it() {
    let library = [
        "policy",
        "frame",
        "engine::tuning",
        "engine::parts",
        "engine::stats",
        "engine::port",
        "engine::turn",
        "engine::call",
        "engine::ops",
        "engine",
        "cache",
        "pager",
    ];
    assert_layered("src", |name| position_among(&library, name));
    let kernel = ["machine", "thread", "message", "memory", "task", "syscall", "start"];
    assert_layered("qemu/src", |name| position_among(&kernel, name));
}

#[test]
fn each_operation_imports_only_those_listed_before_it() {
    let list = &source("src")[&module("engine::ops")];
    let names = list.lines().filter_map(|line| line.split_once("mod ")?.1.strip_suffix(';'));
    let order = Vec::from_iter(names.map(|name| module(&format!("engine::ops::{name}"))));
    assert!(order.len() > 10);
    assert_layered("src", |name| order.iter().position(|operation| operation == name));
}

#[test]
fn no_part_sees_another() {
    let part = |name: &Module| name.strip_prefix(&module("engine::parts")[..])?.first().cloned();
    for (from, targets) in imports(&source("src")).iter().filter(|(from, _)| part(from).is_some()) {
        // `maps` is a trait, through which the pager lends this part. It has no state of its own.
        let is_lent = |to: &str| to == "anonymous" && part(from).is_some_and(|from| from == "maps");
        assert!(
            targets.iter().filter_map(part).all(|to| is_lent(&to) || Some(to) == part(from)),
            "{from:?}: {targets:?}"
        );
    }
}

/// A method is called without an import, so a type that is spread over many files hides its callers' needs.
#[test]
fn no_type_has_methods_in_more_than_three_files_of_the_engine() {
    let mut files = BTreeMap::<String, BTreeSet<Module>>::new();
    for (name, code) in
        source("src").into_iter().filter(|(name, _)| name.starts_with(&module("engine")))
    {
        for header in code.lines().filter_map(|line| line.strip_prefix("impl")) {
            let subject = header.rsplit(" for ").next().unwrap();
            let subject = if subject.starts_with('<') {
                subject.split_once("> ").unwrap().1
            } else {
                subject
            };
            let word =
                subject.trim().split(|letter: char| !letter.is_alphanumeric()).next().unwrap();
            files.entry(word.into()).or_default().insert(name.clone());
        }
    }
    assert_eq!(files["Engine"].len(), 3);
    assert!(files.values().all(|files| files.len() <= 3), "{files:?}");
}

#[test]
fn no_program_imports_another() {
    for (from, targets) in imports(&source("qemu/programs/src")) {
        assert!(
            targets.iter().all(|to| to[0] == from[0] || to[0] == "job"),
            "{from:?}: {targets:?}"
        );
    }
}
