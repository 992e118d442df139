//! What a run came to, in plain words. It is written here and not by a script, so that it can be
//! read in a mail client.

mod bottleneck;
mod certainty;
mod objectives;

use monitor::text::{count, percent, rate, time};
use monitor::{Mode, StoredRun, Summary};
use scenario::Method;
use serde::Serialize;

use crate::markup::{Markup, element, leaf, words};

const MOST_GAPS: usize = 10;
const MOST_WARNINGS: usize = 100;

#[derive(Serialize)]
pub(crate) struct Verdict {
    tone: Tone,
    pub headline: String,
    pub markup: Markup,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Tone {
    Good,
    Warn,
    Bad,
}

pub(crate) fn of(run: &StoredRun) -> Verdict {
    let summary = &run.summary;
    let (tone, headline) = if run.is_partial { so_far(summary) } else { headline(summary) };
    let (banner, sign) = match tone {
        Tone::Good => ("header.banner good", "✓"),
        Tone::Warn => ("header.banner warn", "!"),
        Tone::Bad => ("header.banner bad", "✕"),
    };
    let title = element("div", [leaf("h1", &headline), leaf("p.muted", setting(summary))]);
    let partial = "This report is partial: the run was cut off, or has not ended yet. \
                   Its figures and its verdict cover only what it had stored.";
    let findings = [
        finding("Bottleneck", bottleneck::sentences(run)),
        finding("How sure the figures are", certainty::sentences(summary)),
    ];
    let card = [
        Some(element(banner, [leaf("span.sign", sign), title])),
        run.is_partial.then(|| leaf("p.notice warn partial", partial)),
        objectives::list(summary),
        Some(element("div.findings", findings)),
        notice("div.notice warn gaps", "Missing records", missing(summary)),
        notice("div.notice warn warnings", "Warnings", warnings(summary)),
    ];
    let card = element("div.card", card.into_iter().flatten());
    Verdict { tone, headline, markup: element("section.verdict stack", [card, tiles(summary)]) }
}

/// A run that was cut off counts as failed, which says nothing about the system.
fn so_far(summary: &Summary) -> (Tone, String) {
    let (finished, failed) = (launches(summary.total.finished), summary.total.failed);
    match failed {
        0 => (Tone::Warn, format!("Partial run: {finished} had come home")),
        _ => (
            Tone::Bad,
            format!("Partial run: {finished} had come home, and {} had failed", count(failed)),
        ),
    }
}

fn headline(summary: &Summary) -> (Tone, String) {
    use monitor::Verdict::*;
    let (total, objectives) = (&summary.total, summary.objectives.len());
    let missed = summary.objectives.values().filter(|objective| !objective.met).count();
    let text = match summary.verdict {
        Unstable => "The system cannot keep up with its load".to_owned(),
        Failed if total.failed == 0 => "The run failed".to_owned(),
        Failed if total.launched == 1 => "The only launch failed".to_owned(),
        Failed => format!("{} of {} failed", count(total.failed), launches(total.launched)),
        Missed if objectives == 1 => "The objective was missed".to_owned(),
        Missed if missed == 1 => format!("1 of {objectives} objectives was missed"),
        Missed => format!("{missed} of {objectives} objectives were missed"),
        Imprecise => "The run ended before its figures were precise".to_owned(),
        Ok if objectives == 1 => "The objective was met".to_owned(),
        Ok if objectives == 2 => "Both objectives were met".to_owned(),
        Ok if objectives > 2 => format!("All {objectives} objectives were met"),
        Ok if total.launched == 0 => "Nothing was launched".to_owned(),
        Ok if total.finished == 0 => "No launch came home".to_owned(),
        Ok if total.failed > 0 => {
            format!("{} came home, and {} failed", launches(total.finished), count(total.failed))
        }
        Ok => format!("{} came home, and none failed", launches(total.finished)),
    };
    let lacks_records = !summary.gaps.is_empty() || summary.records_dropped > 0;
    match summary.verdict {
        Unstable | Failed | Missed => (Tone::Bad, text),
        Ok if summary.objectives.values().any(objectives::is_close) => {
            (Tone::Warn, text + ", but it is too close to call")
        }
        Ok if lacks_records => (Tone::Warn, text + ", but records are missing"),
        Ok if total.finished > 0 => (Tone::Good, text),
        Ok | Imprecise => (Tone::Warn, text),
    }
}

fn setting(summary: &Summary) -> String {
    let (elapsed, servers) = (time(summary.elapsed_s), summary.servers.len() as u64);
    let servers = counted(servers, "server", "servers");
    let method = match summary.method {
        Method::Once => "",
        Method::SteadyState => ", in its steady state",
        Method::FiniteHorizon => ", from an empty system",
    };
    let run = match summary.mode {
        Mode::Sim => {
            format!("A simulation of {servers} for {elapsed}{method}, with seed {}.", summary.seed)
        }
        Mode::Live => format!("Measured live on {servers} for {elapsed}{method}."),
    };
    if summary.objectives.is_empty() { run + " No objectives were set." } else { run }
}

fn finding(title: &str, sentences: Vec<String>) -> Markup {
    element("div", [leaf("h2", title), leaf("p", sentences.join(" "))])
}

fn notice(name: &'static str, title: &str, lines: Vec<String>) -> Option<Markup> {
    let list = element("ul", lines.iter().map(|line| leaf("li", line)));
    (!lines.is_empty()).then(|| element(name, [leaf("h2", title), list]))
}

fn missing(summary: &Summary) -> Vec<String> {
    let gaps = summary.gaps.iter().map(|gap| {
        let (length, start) = (time(gap.length_s), time(gap.start_s));
        format!("{} {}: a gap of {length}, from {start} into the run.", gap.server, gap.why)
    });
    let mut lines = first(gaps, MOST_GAPS);
    if summary.records_dropped > 0 {
        let records = counted(summary.records_dropped, "record", "records");
        lines.push(format!("Servers dropped {records} to stay within their disk budget."));
    }
    lines
}

fn warnings(summary: &Summary) -> Vec<String> {
    first(summary.warnings.iter().cloned(), MOST_WARNINGS)
}

fn first(lines: impl ExactSizeIterator<Item = String>, most: usize) -> Vec<String> {
    let others = lines.len().saturating_sub(most) as u64;
    let rest = (others > 0).then(|| format!("summary.json has {} more.", count(others)));
    lines.take(most).chain(rest).collect()
}

fn tiles(summary: &Summary) -> Markup {
    let (total, trips) = (&summary.total, &summary.total.round_trip_s);
    let tile = |label: &str, value: String, note: Option<String>| {
        let value = if value == "-" { "–".to_owned() } else { value };
        let note = element("div.note", note.map(words));
        element("div.tile", [leaf("div.label", label), leaf("div.value", value), note])
    };
    let fates = format!("{} failed, {} still away", count(total.failed), count(total.active));
    let half_width = trips.half_width().map(|half| format!("± {}", time(half)));
    let longest = trips.max.map(|max| format!("longest {}", time(max)));
    let moves = counted(total.migrations, "move", "moves") + " in all";
    let all = [
        tile("Launches", count(total.launched), Some(fates)),
        tile("Mean round trip", time(trips.mean), half_width),
        tile("95th percentile", time(trips.p95), longest),
        tile("Throughput", rate(total.throughput_per_s), Some(moves)),
        tile(
            "Bottleneck",
            percent(bottleneck::station(summary).and_then(|(_, station)| station.utilization)),
            summary.bottleneck_station.as_ref().map(|name| format!("utilisation of {name}")),
        ),
    ];
    element("div.tiles", all)
}

fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", count(number), if number == 1 { one } else { many })
}

fn launches(number: u64) -> String {
    counted(number, "launch", "launches")
}
