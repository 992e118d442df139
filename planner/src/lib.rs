//! Calibration, comparison, sweeps and the search for a configuration. Internal to Sojourn.
//!
//! It knows no backend: it reads run folders, and has a [`Lab`] make the runs that it needs.

mod lab;

pub use lab::Lab;
