//! The manual and the README: their examples run, and their links lead somewhere.
//!
//! `docs/writing-the-manual.md` says how a page marks a block.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::support::{BINARY, run};

/// Keeps a plain `mpirun` on this machine, whatever its cores and its user, and ends a hung one.
const OPEN_MPI: [(&str, &str); 8] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("MPIEXEC_TIMEOUT", "120"),
];

/// Puts first the folder `$1` of the binary, and then the Python that the scripts' set-up `$2` keeps.
const SET_PATH: &str = r#"PATH=$1:$(source "$2" && echo "$tools")/venv/bin:$PATH; shift 2"#;

/// A page, as far as it is checked.
#[derive(Default)]
struct Page {
    path: PathBuf,
    blocks: Vec<Block>,
    links: Vec<String>,
    anchors: Vec<String>,
}

/// A marked block of code.
struct Block {
    /// The file and the line, for messages.
    place: String,
    mark: String,
    text: String,
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .canonicalize()
        .unwrap()
}

fn markdown_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| {
        if path.is_dir() {
            markdown_in(&path)
        } else {
            vec![path]
        }
    });
    all.filter(|path| path.extension().is_some_and(|it| it == "md"))
        .collect()
}

fn pages() -> Vec<Page> {
    let readme = Some(root().join("README.md")).filter(|path| path.exists());
    let paths = ["docs", "datasets"]
        .into_iter()
        .flat_map(|name| markdown_in(&root().join(name)));
    paths
        .chain(readme)
        .map(|path| Page::parse(&path, &fs::read_to_string(&path).unwrap()))
        .collect()
}

impl Page {
    fn parse(path: &Path, source: &str) -> Self {
        let mut page = Self {
            path: path.to_owned(),
            ..Self::default()
        };
        let (mut text, mut marked) = (String::new(), None);
        for (event, span) in Parser::new_ext(source, Options::ENABLE_TABLES).into_offset_iter() {
            let place = || {
                format!(
                    "{}:{}",
                    path.display(),
                    source[..span.start].matches('\n').count() + 1
                )
            };
            match event {
                Event::Html(html) | Event::InlineHtml(html) => {
                    let comment = html
                        .trim()
                        .strip_prefix("<!--")
                        .and_then(|it| it.strip_suffix("-->"));
                    if let Some(mark) = comment.and_then(|it| it.trim().strip_prefix("test:")) {
                        assert!(
                            marked.replace(mark.trim().to_owned()).is_none(),
                            "{}: two marks",
                            place()
                        );
                    }
                }
                Event::Start(Tag::CodeBlock(_)) => text.clear(),
                Event::End(TagEnd::CodeBlock) => {
                    let block = |mark| Block {
                        place: place(),
                        mark,
                        text: text.clone(),
                    };
                    page.blocks.extend(marked.take().map(block));
                }
                Event::Start(tag) => {
                    assert!(marked.is_none(), "{}: no block follows the mark", place());
                    match tag {
                        Tag::Heading { .. } => text.clear(),
                        Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. } => {
                            page.links.push(dest_url.into_string())
                        }
                        _ => {}
                    }
                }
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&text)),
                Event::Text(part) | Event::Code(part) => text += &part,
                _ => {}
            }
        }
        assert!(
            marked.is_none(),
            "{}: no block follows the last mark",
            path.display()
        );
        page
    }

    /// Acts on the blocks in their order, in a folder that is empty but for `datasets`.
    fn try_out(&self) -> Result<(), String> {
        let folder = tempfile::tempdir().unwrap();
        symlink(root().join("datasets"), folder.path().join("datasets")).unwrap();
        let mut printed = String::new();
        for Block { place, mark, text } in &self.blocks {
            let outcome = match mark.split_whitespace().collect::<Vec<_>>()[..] {
                ["run"] => shell(folder.path(), text, "0").map(|it| printed = it),
                ["run", "exits", status] => {
                    shell(folder.path(), text, status).map(|it| printed = it)
                }
                ["output"] => shows(&printed, text),
                ["file", name] if !name.contains('/') => {
                    fs::write(folder.path().join(name), text).map_err(|it| it.to_string())
                }
                ["quote", name] => match fs::read_to_string(root().join(name)) {
                    Ok(file) if file.contains(text) => Ok(()),
                    _ => Err(format!("this is not part of {name}")),
                },
                _ => Err(format!("`{mark}` is not a mark")),
            };
            outcome.map_err(|cause| format!("{place}: {cause}"))?;
        }
        Ok(())
    }
}

/// The fragment by which mdBook and GitHub know a heading.
fn anchor(heading: &str) -> String {
    let mut anchor = heading.to_lowercase().replace(' ', "-");
    anchor.retain(|it| it.is_alphanumeric() || "-_".contains(it));
    anchor
}

/// Runs commands until one fails. Gives all that they printed, if they end with `status`.
fn shell(folder: &Path, commands: &str, status: &str) -> Result<String, String> {
    let script = format!("exec 2>&1\n{SET_PATH}\n{commands}");
    let ended = run(Command::new("bash")
        .args(["-e", "-o", "pipefail", "-c", &script, "example"])
        .arg(Path::new(BINARY).parent().unwrap())
        .arg(root().join("scripts/common.sh"))
        .current_dir(folder)
        .envs(OPEN_MPI)
        .stdin(Stdio::null()));
    match ended.status {
        Some(found) if found.to_string() == status => Ok(ended.stdout),
        found => Err(format!(
            "exit status {found:?}, not {status}, after:\n{}",
            ended.stdout
        )),
    }
}

/// Checks that the lines of `shown` were printed, in their order.
fn shows(printed: &str, shown: &str) -> Result<(), String> {
    let squeezed = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut lines = printed.lines().map(squeezed);
    let mut patterns = shown
        .lines()
        .map(squeezed)
        .filter(|it| !it.is_empty() && it != "...");
    match patterns.find(|pattern| !lines.any(|line| matches(&line, pattern))) {
        Some(pattern) => Err(format!("no line `{pattern}` in:\n{printed}")),
        None => Ok(()),
    }
}

/// Whether a line is `pattern`, in which `...` stands for any text.
fn matches(line: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("...") else {
        return line == pattern;
    };
    line.strip_prefix(start).is_some_and(|line| {
        (0..=line.len())
            .filter_map(|skipped| line.get(skipped..))
            .any(|end| matches(end, rest))
    })
}

#[test]
fn the_examples_run() {
    let pages = pages();
    assert!(pages.iter().any(|page| !page.blocks.is_empty()));
    let failures: Vec<_> = pages
        .iter()
        .filter_map(|page| page.try_out().err())
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn a_wrong_example_is_noticed() {
    let block = |mark: &str, text: &str| format!("<!-- test: {mark} -->\n```\n{text}\n```\n\n");
    let start = block("file a.txt", "one   1.25\ntwo") + &block("run", "cat a.txt");
    let passes = |mark, text| {
        Page::parse(Path::new("page.md"), &(start.clone() + &block(mark, text)))
            .try_out()
            .is_ok()
    };
    assert!(passes("output", "one 1.2...\n...\ntwo") && passes("run exits 2", "enlsip nonsense"));
    for (mark, text) in [
        ("output", "one 1.2"),
        ("output", "two\none 1.25"),
        ("run", "enlsip nonsense | cat\ntrue"),
        ("run exits 1", "true"),
        ("quote Cargo.toml", "nonsense"),
        ("walk", "true"),
    ] {
        assert!(!passes(mark, text), "{mark}: {text}");
    }
}

#[test]
fn every_page_is_in_the_book_and_every_link_leads_somewhere() {
    let (pages, book) = (pages(), root().join("docs"));
    let summary = pages
        .iter()
        .find(|page| page.path == book.join("SUMMARY.md"))
        .unwrap();
    let mut faults = Vec::new();
    for page in &pages {
        let is_in_book = page.path.starts_with(&book);
        let is_listed = summary
            .links
            .iter()
            .any(|link| book.join(link) == page.path);
        if is_in_book && !is_listed && page.path != summary.path {
            faults.push(format!("{} is not in SUMMARY.md", page.path.display()));
        }
        for link in page.links.iter().filter(|link| !link.contains(':')) {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.path.clone()
            } else {
                page.path.with_file_name(file)
            };
            let has_fragment = |target: &Path| {
                let linked = pages.iter().find(|page| page.path == target);
                fragment.is_empty()
                    || linked.is_none_or(|it| it.anchors.iter().any(|it| it == fragment))
            };
            // The built book holds nothing from outside its folder.
            let leads = |target: PathBuf| {
                has_fragment(&target) && (!is_in_book || target.starts_with(&book))
            };
            if !target.canonicalize().is_ok_and(leads) {
                faults.push(format!("{}: {link} leads nowhere", page.path.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
