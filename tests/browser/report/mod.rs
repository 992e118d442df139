//! The report.

mod harness;
