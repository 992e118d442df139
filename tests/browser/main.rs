//! The report and the dashboard, in a real browser.

mod dashboard;
