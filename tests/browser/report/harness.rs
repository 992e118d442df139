//! The other tests are worth something only if the harness notices what is wrong with a page.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::browser::Browser;
use crate::support::Scratch;

#[test]
fn the_harness_notices_an_error_and_a_request_for_another_file() {
    let Some(browser) = Browser::start() else { return };
    let scratch = Scratch::new();
    scratch.write("other.css", "");
    let is_clean = |page: &str| {
        scratch.write("page.html", page);
        browser.open(&format!("file://{}", scratch.path("page.html").display()));
        catch_unwind(AssertUnwindSafe(|| browser.assert_clean())).is_ok()
    };
    assert!(is_clean("<p>Nothing is wrong."));
    assert!(!is_clean("<script>missing()</script>"));
    assert!(!is_clean("<link rel=stylesheet href=other.css>"));
}
