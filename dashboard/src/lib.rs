//! The web page that watches a deployment and tries out a scenario. Internal to Sojourn.
