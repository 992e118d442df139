//! A run as CSV and as OpenTelemetry traces. Internal to Sojourn.
