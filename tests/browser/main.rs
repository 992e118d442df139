//! The report and the dashboard, in a real browser.

#[allow(unused)]
#[path = "../deployed/process.rs"]
mod process;
#[allow(unused)]
#[path = "../support.rs"]
mod support;

mod browser;
mod driver;

mod dashboard;
mod report;
