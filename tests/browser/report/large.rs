//! Large runs give small pages.

use super::{assert_shows, rows, shop, show};
use crate::browser::Browser;
use crate::support::{Scratch, scripted};

fn assert_small(browser: &Browser, scratch: &Scratch) {
    let bytes = scratch.read("out/report.html").len();
    assert!(bytes < 1_000_000, "{bytes} bytes");
    let elements = browser.run("return document.querySelectorAll('*').length");
    assert!(elements.as_u64().unwrap() < 3000, "{elements} elements");
}

#[test]
fn a_thousand_servers_are_grouped_and_each_can_be_found() {
    let Some(browser) = Browser::start() else { return };
    let (scratch, _) = shop(&[
        "servers.site.count=1000",
        "workloads.tours.count=20",
        "workloads.tours.args.order='random'",
    ]);
    show(&browser, &scratch);
    assert_small(&browser, &scratch);
    browser.screenshot("report-large");

    assert_eq!(rows(&browser, "Groups")[1][..2], ["site", "1,000"]);
    assert_eq!(browser.texts("#network .node .name"), ["home", "site", "db"]);
    assert_shows(&browser, "#stays", "site × 1,000");
    assert_shows(&browser, "#servers", "1–10 of 1,002");
    browser.click(".table:has([aria-label=Servers]) .pages :last-child");
    assert_shows(&browser, "#servers", "11–20 of 1,002");
    browser.fill("[aria-label='Filter: Servers']", "site-777");
    let found = rows(&browser, "Servers");
    assert_eq!((found.len(), &*found[0][0], &*found[0][2]), (1, "site-777", "20"));
    browser.fill("[aria-label='Filter: Servers']", "nowhere");
    assert_shows(&browser, "#servers", "Nothing matches the filter.");
    browser.assert_clean();
}

#[test]
fn a_long_journey_keeps_its_longest_step_and_says_what_it_leaves_out() {
    let Some(browser) = Browser::start() else { return };
    let (laps, children) = ("go b; go a; ".repeat(20), "create (go b; work think); ".repeat(12));
    let scratch = scripted(&[("w", &format!("{children}{laps}go c; work hold; {laps}"))]);
    scratch.run("sim", &[]).expect(0);
    show(&browser, &scratch);
    assert_small(&browser, &scratch);
    assert_shows(&browser, ".journey .mostly", "100% Work: hold");
    assert_shows(&browser, ".journey .name", " steps");
    assert_eq!(browser.count(".journey .lane"), 8);
    assert_shows(&browser, ".journey", "Not shown: 5 created agents.");
    browser.screenshot("report-journey");
}
