//! The report, the dashboard and the Timetable application, in a real browser.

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
mod timetable;
