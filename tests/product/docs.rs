//! Runs the commands and the code in the documentation.
//!
//! A page's fenced blocks are taken in order, in a scratch folder:
//!
//! - `sh` is run. The folder that it ends in is where the next block starts.
//! - `LANGUAGE file=PATH` is written to that path.
//! - `text output` must appear in what the last `sh` block printed, spaces aside.
//! - `sh checkout` works on the checkout itself, so `.ci/run` or `scripts/release-check` must hold
//!   its commands instead.
//! - `text` and `mermaid` are diagrams.
//!
//! A page that names `agents/timetable` finds a copy of it there, as at the top of a checkout.
//! The capacity guide would take five minutes, so its runs are [`SHORTENED`].
//! So are the sizing guide's, which `scripts/release-check` makes in full.
//! The pages that need several machines are followed by `scripts/three-servers`.

use std::path::Path;
use std::process::Command;

use crate::local_servers::LocalServers;
use crate::support::{ROOT, SOJOURN, Scratch, can_build_wasm, finish, sharing_builds, skip};
use crate::timetable::checkout::Checkout;

const ON_THREE_MACHINES: [&str; 3] = ["guides/deployment", "guides/operation", "reference/gateway"];

const SHORTENED: [(&str, &str); 8] = [
    ("count=3000", "count=20"),
    ("count=4000", "count=100"),
    ("duration = \"1 h\"", "duration = \"10 s\""),
    ("duration = \"24 h\", window = \"1 h\"", "duration = \"24 s\", window = \"1 s\""),
    (" h\", rate", " s\", rate"),
    ("cov = 6\nrate", "cov = 1\nrate"),
    ("\"10 s\", replications = 1 }", "\"4 s\", replications = 1, draws = 0 }"),
    // Other tests slow the measured runs, so some machine must suffice whatever they show.
    ("rate = \"2000/s\", cov = 6", "rate = \"50/s\", cov = 1"),
];

const SHORTENED_SIZING: [(&str, &str); 3] = [
    ("--out plan", "--out plan --no-margins"),
    ("--out live", "--out live --set analysis.duration=3s --unset objectives"),
    ("analysis.duration = \"30 s\"", "analysis.duration = \"3 s\""),
];

fn read(page: &str) -> String {
    std::fs::read_to_string(Path::new(ROOT).join(page)).unwrap()
}

fn squeeze(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn follow(page: &str) {
    let (scratch, mut text) = (Scratch::new(), read(page));
    let shortened: &[_] = match page {
        "docs/guides/capacity.md" => &SHORTENED,
        "docs/guides/sizing.md" => &SHORTENED_SIZING,
        _ => &[],
    };
    for (long, short) in shortened {
        assert!(text.contains(long), "{page} has no {long}");
        text = text.replace(long, short);
    }
    if page == "docs/guides/sandbox.md" && !can_build_wasm() {
        return;
    }
    if ["docs/guides/mutex.md", "docs/guides/rollout.md"].contains(&page) {
        std::os::unix::fs::symlink(Path::new(ROOT).join("agents"), scratch.path("agents")).unwrap();
    }
    let copy = text.contains("agents/timetable").then(|| Checkout::copy_into(&scratch));
    let text = copy.as_ref().map_or(text.clone(), |copy| copy.with_free_ports(&text));
    let servers = (page == "docs/guides/other-programs.md")
        .then(|| LocalServers::listed_in(scratch.path("orders/pids")));
    let text = servers.as_ref().map_or(text.clone(), |servers| servers.with_free_ports(&text));
    let (mut folder, mut printed) = (scratch.path(""), String::new());
    let path = format!(
        "{}:{}",
        Path::new(SOJOURN).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    for block in text.split("\n```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap();
        match kind.split_once(" file=").ok_or(kind) {
            Ok((_, file)) => std::fs::write(folder.join(file), format!("{body}\n")).unwrap(),
            Err("sh") => {
                let mut shell = Command::new("sh");
                shell
                    .current_dir(&folder)
                    .env("PATH", &path)
                    .args(["-ec", &format!("{body}\necho; pwd")]);
                shell.envs(copy.as_ref().map(|copy| ("CARGO", copy.cargo())));
                let ran = finish(sharing_builds(&mut shell));
                folder = ran.expect(0).stdout.lines().last().unwrap().into();
                printed = ran.stdout + &ran.stderr;
            }
            Err("text output") => {
                for line in body.lines() {
                    assert!(
                        squeeze(&printed).contains(&squeeze(line)),
                        "{page}: no {line:?} in {printed}"
                    );
                }
            }
            Err("sh checkout") => {
                for line in body.lines() {
                    // Up to a comment, or to a word that the reader fills in.
                    let command =
                        line.split(['#', '$']).next().unwrap().trim().trim_end_matches('"');
                    let scripts = read(".ci/run") + &read("scripts/release-check");
                    assert!(scripts.contains(command), "{page}: no script runs {command:?}");
                }
            }
            Err(other) => {
                assert!(matches!(other, "text" | "mermaid"), "{page}: nothing runs {other:?}")
            }
        }
    }
}

/// Makes a test of each page that runs commands, so that they run in parallel.
macro_rules! pages {
    ($($folder:ident: $($name:ident)+;)+) => {
        const WITH_OWN_TEST: &[&str] = &[$($(concat!(stringify!($folder), "/", stringify!($name)),)+)+];

        $(mod $folder {
            $(#[test]
            fn $name() {
                let name = stringify!($name).replace('_', "-");
                super::follow(&format!("docs/{}/{name}.md", stringify!($folder)));
            })+
        })+
    };
}

pages! {
    concepts: agents analysis faults measuring model moving network trust;
    reference: arrivals commands exec flows groups network scenarios schedules threads traces;
    guides: calibration capacity comparing dashboard devs mutex other_programs other_tools patterns planning report retry_storm rollout sandbox sizing testing timetable tutorial;
}

/// The pages in the manual's four folders, as `folder/name`.
fn manual() -> Vec<String> {
    let mut pages = vec![];
    for folder in ["guides", "concepts", "reference", "internals"] {
        for entry in Path::new(ROOT).join("docs").join(folder).read_dir().unwrap().flatten() {
            pages.push(format!("{folder}/{}", entry.path().file_stem().unwrap().display()));
        }
    }
    pages
}

#[test]
fn the_readme_and_all_other_pages_work() {
    follow("README.md");
    follow("CONTRIBUTING.md");
    for page in manual() {
        let has_test = WITH_OWN_TEST.contains(&&*page.replace('-', "_"));
        if !has_test && !ON_THREE_MACHINES.contains(&&*page) {
            follow(&format!("docs/{page}.md"));
        }
    }
}

#[test]
fn the_guides_show_the_scenarios_of_the_examples() {
    for (guide, file) in [("sizing", "shop.toml"), ("retry-storm", "storm.toml")] {
        let block = format!("```toml file={file}\n{}```", read(&format!("agents/flow/{file}")));
        assert!(read(&format!("docs/guides/{guide}.md")).contains(&block), "{guide}");
    }
}

/// A page without its fenced blocks.
fn prose(page: &Path) -> String {
    std::fs::read_to_string(page).unwrap().split("\n```").step_by(2).collect()
}

#[test]
fn the_index_lists_every_page_and_every_link_leads_somewhere() {
    let mut pages =
        ["README", "CHANGELOG", "CONTRIBUTING", "docs/README"].map(String::from).to_vec();
    for page in manual() {
        assert!(read("docs/README.md").contains(&format!("({page}.md)")), "{page}");
        pages.push(format!("docs/{page}"));
    }
    let anchor_of = |heading: &str| {
        let is_dropped = |c: char| !c.is_alphanumeric() && !" -_".contains(c);
        heading.replace(is_dropped, "").trim().to_lowercase().replace(' ', "-")
    };
    for page in pages.iter().map(|page| Path::new(ROOT).join(format!("{page}.md"))) {
        let text = prose(&page);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_meant = |line: &str| line.starts_with('#') && anchor_of(line) == anchor;
            let is_found =
                target.exists() && (anchor.is_empty() || prose(&target).lines().any(is_meant));
            assert!(is_found, "{}: {link} leads nowhere", page.display());
        }
    }
}

#[test]
fn three_machines_are_deployed_and_operated_and_lose_nothing_on_a_bad_network() {
    let tools =
        "ip -V && nft -v && curl -V && jq -V && systemd-analyze --version && unshare -nm true";
    if finish(Command::new("sh").args(["-c", tools])).status != Some(0) {
        return skip("root on Linux, with iproute2, nftables, curl, jq and systemd");
    } else if !can_build_wasm() {
        return;
    }
    let mut script = Command::new(Path::new(ROOT).join("scripts/three-servers"));
    let ran = finish(sharing_builds(script.arg(SOJOURN)));
    assert_eq!(ran.status, Some(0), "{}\n{}", ran.stdout, ran.stderr);
    for page in ON_THREE_MACHINES {
        assert!(ran.stdout.contains(&format!("== docs/{page}.md")), "{page} was not followed");
    }
}

#[test]
fn the_command_reference_names_every_command_and_option() {
    let (page, scratch) = (read("docs/reference/commands.md"), Scratch::new());
    let mut commands = vec![vec![]];
    while let Some(command) = commands.pop() {
        let words: Vec<&str> = command.iter().map(String::as_str).chain(["--help"]).collect();
        let help = scratch.sojourn(&words).expect(0).stdout.clone();
        if let [only] = &command[..] {
            assert!(page.contains(&format!("`sojourn {only}")), "{only}");
        }
        let options = help.split_whitespace().filter(|word| word.starts_with("--"));
        for option in options.filter(|option| !["--help", "--version"].contains(option)) {
            assert!(page.contains(&format!("`{option}")), "{command:?} {option}");
        }
        let listed = help.split("Commands:\n").nth(1).unwrap_or("").lines();
        // A long description goes on in a line that is indented further.
        let listed =
            listed.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
        let names = listed.filter_map(|line| line.split_whitespace().next());
        let names = names.filter(|&name| name != "help");
        commands.extend(names.map(|name| [&command[..], &[name.to_owned()]].concat()));
    }
}
