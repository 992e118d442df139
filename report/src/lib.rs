//! A run as one web page. Internal to Sojourn.
