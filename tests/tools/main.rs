//! What Sojourn gives to other tools, as those tools read it.
