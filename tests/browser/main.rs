//! The report and the dashboard, in a real browser.

#[allow(unused)]
#[path = "../support.rs"]
mod support;

mod browser;
mod driver;

mod dashboard;
mod report;
