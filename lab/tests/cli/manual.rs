//! The manual: its commands run, its transcripts are true, and its links lead somewhere.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use crate::{pageclock, run, skip, stdout};

/// Files that the manual has other tools make. A short trace stands in for each.
const RECORDED: [&str; 4] = ["ls.trace", "make.trace", "sort.trace", "fresh/recording"];

struct Page {
    path: PathBuf,
    /// All that is outside the blocks of code.
    prose: String,
    /// Each block's language and text.
    blocks: Vec<(String, String)>,
}

impl Page {
    fn read(path: PathBuf) -> Self {
        let text = fs::read_to_string(&path).unwrap();
        let mut page = Self { path, prose: String::new(), blocks: Vec::new() };
        for (number, part) in text.split("\n```").enumerate() {
            match part.split_once('\n') {
                Some((language, code)) if number % 2 == 1 => {
                    page.blocks.push((language.into(), code.into()));
                }
                _ => page.prose += part,
            }
        }
        page
    }

    fn name(&self) -> &str {
        self.path.file_name().unwrap().to_str().unwrap()
    }

    fn blocks_in(&self, wanted: &str) -> impl Iterator<Item = &str> {
        let blocks = self.blocks.iter().filter(move |(language, _)| language.starts_with(wanted));
        blocks.map(|(_, code)| code.as_str())
    }

    /// The lines of shell that call `pageclock`, without their comments.
    fn commands(&self) -> Vec<String> {
        let script = Vec::from_iter(self.blocks_in("sh")).join("\n").replace("\\\n", "");
        let lines = script.lines().map(|line| line.split(" #").next().unwrap().trim());
        let calls = |line: &&str| line.split("| ").any(|part| part.starts_with("pageclock "));
        lines.filter(calls).map(String::from).collect()
    }

    fn inline_links(&self) -> impl Iterator<Item = &str> {
        self.prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap())
    }

    /// The label and the target of each line such as `[label]: target`.
    fn definitions(&self) -> impl Iterator<Item = (&str, &str)> {
        self.prose.lines().filter_map(|line| line.strip_prefix('[')?.split_once("]: "))
    }

    fn links(&self) -> impl Iterator<Item = &str> {
        self.inline_links().chain(self.definitions().map(|(_, target)| target))
    }

    /// The anchors that GitHub gives the headings.
    fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose.lines().filter(|line| line.starts_with('#')).map(|heading| {
            let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            words
                .chars()
                .filter(|&letter| letter.is_alphanumeric() || "-_".contains(letter))
                .collect()
        })
    }
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The pages of the repository's root and of `docs`.
fn pages() -> Option<Vec<Page>> {
    if !root().join("docs/guide.md").exists() {
        skip("the package has no docs");
        return None;
    }
    let files = [root(), &root().join("docs")].map(|folder| fs::read_dir(folder).unwrap());
    let paths = files.into_iter().flatten().map(|entry| entry.unwrap().path());
    Some(paths.filter(|path| path.extension() == Some("md".as_ref())).map(Page::read).collect())
}

/// A line of shell, run in `folder` with the command on its path.
fn shell(line: &str, folder: &Path) -> Command {
    let own = Path::new(env!("CARGO_BIN_EXE_pageclock")).parent().unwrap().to_owned();
    let inherited = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths([own].into_iter().chain(env::split_paths(&inherited))).unwrap();
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(folder).env("PATH", path).env("PAGECLOCK_TRACES", ".");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// The same command on less work, so that the whole manual takes seconds.
fn shortened(line: &str) -> String {
    let mut words = Vec::from_iter(line.split(' '));
    let has = |flags: &[&str]| line.split(' ').any(|word| flags.contains(&word));
    if line.contains("pageclock cost") {
        match words.iter().position(|word| ["-f", "--frames"].contains(word)) {
            Some(flag) => words[flag + 1] = "64",
            None => words.push("--frames 64"),
        }
        words.extend((!has(&["--rounds"])).then_some("--rounds 1"));
        words.extend((!has(&["-p", "--policy"])).then_some("--policy eclock"));
    }
    if has(&["replay", "compare", "--trace"]) && !has(&["--limit"]) {
        words.push("--limit 500");
    }
    // These take long at any size, so only their arguments are checked. `study.rs` runs each
    // study, and the tests of `boot` run the demo.
    if has(&["study"]) || line == "pageclock boot" {
        words.push("--help");
    }
    words.join(" ")
}

#[test]
fn its_commands_run() {
    let Some(pages) = pages() else { return };
    let stand_in = stdout(&mut pageclock("generate zipf:pages=200:requests=500"), "");
    assert!(pages.iter().any(|page| !page.commands().is_empty()));
    for page in pages {
        let folder = tempfile::tempdir().unwrap();
        for line in page.commands() {
            let real_traces = line.split("$PAGECLOCK_TRACES/").skip(1);
            let names = real_traces.map(|rest| rest.split(['"', ' ']).next().unwrap());
            for path in names.chain(RECORDED).map(|name| folder.path().join(name)) {
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, &stand_in).unwrap();
            }
            let output = run(&mut shell(&shortened(&line), folder.path()), "");
            let message = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.success(), "{}: {line}\n{message}", page.name());
        }
    }
}

#[test]
fn commands_within_its_sentences_have_arguments_that_exist() {
    for page in pages().unwrap_or_default() {
        let spans = page.prose.split('`').skip(1).step_by(2);
        for words in spans.filter_map(|span| span.strip_prefix("pageclock ")) {
            let words = words.replace("NAME", "elru");
            let output = run(pageclock(&words).arg("--help"), "");
            assert!(output.status.success(), "{}: pageclock {words}", page.name());
        }
    }
}

/// A transcript is a block of text whose first line is `$ COMMAND`. The worked examples are such.
#[test]
fn its_transcripts_are_what_the_command_prints() {
    let Some(pages) = pages() else { return };
    let blocks = pages.iter().flat_map(|page| page.blocks_in("text"));
    let transcripts = Vec::from_iter(blocks.filter_map(|text| text.strip_prefix("$ ")));
    assert!(!transcripts.is_empty());
    for (line, shown) in transcripts.iter().map(|text| text.split_once('\n').unwrap()) {
        let printed = stdout(&mut shell(line, root()), "");
        // The manual may leave out the sentence that introduces a table.
        assert!(printed.trim_end().ends_with(shown), "$ {line}\n{printed}");
    }
}

#[test]
fn its_links_lead_to_files_and_headings() {
    for page in pages().unwrap_or_default() {
        for link in page.links().filter(|link| !link.starts_with("http")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let path = page.path.with_file_name(if file.is_empty() { page.name() } else { file });
            assert!(path.exists(), "{}: {link}", page.name());
            let is_found = anchor.is_empty() || Page::read(path).anchors().any(|a| a == anchor);
            assert!(is_found, "{}: {link}", page.name());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let Some(pages) = pages() else { return };
    let readme = Page::read(root().join("README.md"));
    for page in pages.iter().filter(|page| page.path.starts_with(root().join("docs"))) {
        let link = format!("docs/{}", page.name());
        assert!(readme.links().any(|listed| listed == link), "{link}");
    }
}

#[test]
fn every_page_with_rust_is_among_the_doctests() {
    let Some(pages) = pages() else { return };
    let library = fs::read_to_string(root().join("src/lib.rs")).unwrap();
    for page in pages.iter().filter(|page| page.blocks_in("rust").next().is_some()) {
        let inclusion = format!("/{}\")]", page.name());
        assert!(library.contains(&inclusion), "src/lib.rs does not include {}", page.name());
    }
}

/// A link to a file leads nowhere in rustdoc, which does not warn of it. A hidden line shows on the web.
#[test]
fn the_pages_in_rustdoc_read_well_there_and_on_the_web() {
    let Some(pages) = pages() else { return };
    let library = fs::read_to_string(root().join("src/lib.rs")).unwrap();
    let redirects = Page::read(root().join("docs/rustdoc/links.md"));
    for page in pages.iter().filter(|page| library.contains(&format!("docs/{}\")]", page.name()))) {
        assert_eq!(page.inline_links().find(|link| !link.starts_with("http")), None);
        for (label, _) in page.definitions() {
            let is_redirected = redirects.definitions().any(|(known, _)| known == label);
            assert!(is_redirected, "docs/rustdoc/links.md lacks [{label}]");
        }
        let hidden =
            page.blocks_in("rust").flat_map(str::lines).find(|line| line.starts_with("# "));
        assert_eq!(hidden, None, "{}", page.name());
    }
}
