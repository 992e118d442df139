//! The page shows the figures of the run folder.

use monitor::text::{count, percent, time};
use serde_json::Value;

use super::{SHOP, assert_shows, rows, shop, show};
use crate::browser::Browser;
use crate::support::Scratch;

#[test]
fn every_section_shows_the_figures_of_the_run() {
    let Some(browser) = Browser::start() else { return };
    let (scratch, run) = shop(&[]);
    let details: Value = serde_json::from_str(&scratch.read("out/details.json")).unwrap();
    show(&browser, &scratch);
    let time_at = |path: &str| time(run.figure(path));
    let busy = percent(Some(run.figure("servers.db.utilization")));

    assert_eq!(browser.text("h1"), "1 of 2 objectives was missed");
    let p95 = time_at("objectives.quick.value");
    assert_shows(
        &browser,
        ".objectives",
        &format!("95% of the round trips of queries took up to {p95}"),
    );
    assert_eq!(browser.texts(".objectives .badge"), ["✕ Missed", "✓ Met"]);
    assert_shows(&browser, ".findings", &format!("The bottleneck is the CPUs of db, {busy} busy."));
    assert_shows(&browser, ".findings", "The longest queue is for the agent store on db");
    let [low, high] = ["total.round_trip_s.ci.0", "total.round_trip_s.ci.1"].map(time_at);
    assert_shows(&browser, ".findings", &format!("between {low} and {high}"));

    let queries = &rows(&browser, "Workloads")[2];
    assert_eq!(queries[..2], ["queries", &count(run.figure("workloads.queries.launched") as u64)]);
    assert_eq!(queries[4], time_at("workloads.queries.round_trip_s.mean"));
    let db = &rows(&browser, "Servers")[0];
    assert_eq!([&db[0], &db[1], &db[5]], ["db", &busy, &time_at("servers.db.residence_s.mean")]);
    assert_eq!(rows(&browser, "Stations")[0][..2], ["cpus:db bottleneck", &busy]);

    let stay = time(details["servers"]["db"]["stay_s"].as_f64());
    assert_eq!(browser.texts("#stays .strip > span")[..3], ["db", "", &stay]);
    assert_shows(&browser, "#stays .strip .mostly", "% Waiting");
    let link = &details["links"][0];
    let moves = count(link["moves"].as_u64().unwrap());
    assert_eq!(
        rows(&browser, "Links")[0][..3],
        [link["from"].as_str().unwrap(), link["to"].as_str().unwrap(), &moves]
    );
    assert_eq!(browser.count("#network .node"), 5);
    assert_eq!(browser.count("#network .link"), details["links"].as_array().unwrap().len());
    assert_eq!(browser.text(".journey strong"), time_at("total.round_trip_s.max"));
    assert_shows(&browser, ".journey[open] .strip .name", "home → db\ndb\ndb → home");
    assert_shows(&browser, "#scenario", "tour:Visitor");

    // The distribution opens on the workload that has an objective, and holds all its round trips.
    assert_eq!(browser.count("#distribution .plot[aria-label*='quick: p95 ≤ 50 ms']"), 2);
    let counted = browser.run(
        "const details = document.querySelector('#distribution details');
         details.open = true;
         return new Promise(go => details.addEventListener('toggle', go)).then(() => {
             const next = details.querySelector('.pages :last-child');
             for (let sum = 0; ; next.click()) {
                 for (const cell of details.querySelectorAll('td.numeric')) sum += parseInt(cell.textContent);
                 if (next.ariaDisabled === 'true') return sum;
             }
         })",
    );
    assert_eq!(counted, run.summary["workloads"]["queries"]["round_trip_s"]["count"]);
    browser.click("#distribution option:nth-child(2)");
    assert_eq!(browser.count("#distribution .plot[aria-label*='quick']"), 0);

    for title in browser.texts(".axis, .ruler > :first-child:not(.ticks)") {
        assert!(title.ends_with(')'), "the axis {title:?} has no unit");
    }
    browser.assert_clean();
}

#[test]
fn a_live_run_has_the_round_trip_times_of_its_links() {
    let Some(browser) = Browser::start() else { return };
    let scratch = Scratch::with(SHOP);
    let few = ["workloads.tours.count=10", "workloads.queries.count=10"];
    let run = scratch.run("run --unset=objectives --unset=analysis", &few).expect(0);
    let details: Value = serde_json::from_str(&scratch.read("out/details.json")).unwrap();
    show(&browser, &scratch);
    assert_eq!(browser.text("h1"), "20 launches came home, and none failed");
    assert_shows(&browser, ".banner", "Measured live on 5 servers");
    assert_shows(&browser, ".banner", " UTC.");
    // The page has six digits, so a measured time that lies halfway may be rounded either way.
    let assert_time = |shown: &String, seconds: f64| {
        assert!(
            [0.99999, 1.00001].map(|by| time(seconds * by)).contains(shown),
            "{shown}: {seconds}"
        );
    };
    assert_time(&browser.text(".journey strong"), run.figure("total.round_trip_s.max"));
    let least = details["links"][0]["min_rtt_s"].as_f64().unwrap();
    assert_time(&rows(&browser, "Links")[0][5], least);
    assert_shows(&browser, "#servers th", "Cores used");
    browser.screenshot("report-live");
}

#[test]
fn a_scenarios_windows_are_the_points_over_time() {
    let Some(browser) = Browser::start() else { return };
    let (scratch, run) =
        shop(&["analysis={method='finite-horizon',duration='8 s',window='2 s',replications=3}"]);
    show(&browser, &scratch);
    assert_shows(&browser, ".findings", "in 3 replications");
    assert_shows(&browser, "#course", "cut into periods of 2.00 s. Each point covers");
    browser.click("#course summary");
    browser.wait_for("document.querySelector('#course td')");
    let points = rows(&browser, "Round trips");
    assert_eq!(points.len(), 4);
    for (index, point) in points.iter().enumerate() {
        let [mean, low, high, p95] = ["mean", "ci.0", "ci.1", "p95"]
            .map(|key| time(run.figure(&format!("total.windows.{index}.round_trip_s.{key}"))));
        assert_eq!(point[1..], [format!("{mean} ({low} to {high})"), p95]);
    }
    assert_shows(&browser, "#servers .legend", "db");
}
