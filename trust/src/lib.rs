//! Internal to Sojourn.
