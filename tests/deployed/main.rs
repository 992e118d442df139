//! Tests of deployed servers.
