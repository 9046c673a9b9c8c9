//! Which module imports which, read from the source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

pub type Module = Vec<String>;
pub type Source = BTreeMap<Module, String>;
pub type Graph = BTreeMap<Module, BTreeSet<Module>>;

/// Each module under a crate's `src`, and its code without comments and unit tests.
fn modules(folder: &Path, parent: &[String]) -> Source {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let module = match name {
            "mod" | "lib" => parent.to_vec(),
            _ => [parent, &[name.into()]].concat(),
        };
        if path.is_dir() {
            found.extend(modules(&path, &module));
        } else if path.extension().is_some_and(|extension| extension == "rs") && name != "tests" {
            let text = fs::read_to_string(&path).unwrap();
            let shipped = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let code = shipped.lines().filter_map(|line| line.split("//").next());
            found.insert(module, code.collect::<Vec<_>>().join("\n"));
        }
    }
    found
}

/// The paths in some code, with the braces of its imports multiplied out.
fn paths(code: &str) -> Vec<Module> {
    let (mut found, mut prefixes, mut path) = (Vec::new(), vec![Module::new()], String::new());
    for character in code.chars() {
        if character.is_alphanumeric() || matches!(character, '_' | ':') {
            path.push(character);
            continue;
        }
        let mut whole = prefixes[prefixes.len() - 1].clone();
        whole.extend(path.split("::").filter(|name| !name.is_empty()).map(String::from));
        match character {
            '{' if path.ends_with("::") => prefixes.push(whole),
            _ if !path.is_empty() && whole.len() > 1 => found.push(whole),
            _ => {}
        }
        if character == '}' && prefixes.len() > 1 {
            prefixes.pop();
        }
        path.clear();
    }
    found
}

/// A path as it is seen from the crate's root.
fn absolute(from: &Module, path: Module) -> Module {
    let mut target = if path[0] == "crate" { Module::new() } else { from.clone() };
    for name in path {
        match &name[..] {
            "crate" | "self" => {}
            "super" => _ = target.pop(),
            _ => target.push(name),
        }
    }
    target
}

/// An import leads to the module that defines the item. One that only passes an item on does not use it.
pub fn imports(source: &Source) -> Graph {
    let is_export = |statement: &&str| {
        let words = Vec::from_iter(statement.split_whitespace());
        words.windows(2).any(|pair| pair[0].starts_with("pub") && pair[1] == "use")
    };
    let mut exports = BTreeMap::new();
    for (from, code) in source {
        for path in code.split_inclusive(';').filter(is_export).flat_map(paths) {
            exports.insert([from, &path[path.len() - 1..]].concat(), absolute(from, path));
        }
    }
    let definer = |mut path: Module| loop {
        match exports.get(&path) {
            _ if source.contains_key(&path) => return path,
            Some(origin) if *origin != path => path = origin.clone(),
            _ => _ = path.pop(),
        }
    };
    let targets = |(from, code): (&Module, &String)| {
        let uses =
            code.split_inclusive(';').filter(|statement| !is_export(statement)).flat_map(paths);
        let targets = uses.map(|path| definer(absolute(from, path))).filter(|to| to != from);
        (from.clone(), targets.collect())
    };
    source.iter().map(targets).collect()
}

/// The modules that are on a cycle, or between two.
pub fn tangled(mut graph: Graph) -> Vec<String> {
    while let Some(end) = graph.keys().find(|&module| {
        graph[module].iter().all(|to| !graph.contains_key(to))
            || graph.values().all(|to| !to.contains(module))
    }) {
        graph.remove(&end.clone());
    }
    graph.keys().map(|module| module.join("::")).collect()
}

/// The crate in a folder of the repository.
pub fn source(folder: &str) -> Source {
    modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[])
}

pub fn module(path: &str) -> Module {
    path.split("::").map(String::from).collect()
}
