//! Keeps what an FMU logs during a call, to explain a bad status.

use std::ffi::CStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Handle, Status, Text};

const MOST_MESSAGES: usize = 4;
const MOST_CHARACTERS: usize = 500;

static MESSAGES: Mutex<Vec<String>> = Mutex::new(vec![]);

fn messages() -> MutexGuard<'static, Vec<String>> {
    MESSAGES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// In FMI 2 the message is a format for `printf`. Rust cannot take the further arguments, so their
/// places show as they are written.
pub extern "C" fn message_2(
    _: Handle,
    _instance: Text,
    status: Status,
    category: Text,
    text: Text,
) {
    message_3(std::ptr::null_mut(), status, category, text);
}

pub extern "C" fn message_3(_: Handle, _: Status, _category: Text, text: Text) {
    if text.is_null() {
        return;
    }
    // SAFETY: the FMU passes a C string that lasts for this call.
    let text = unsafe { CStr::from_ptr(text) }.to_string_lossy();
    let mut messages = messages();
    if messages.len() == MOST_MESSAGES {
        messages.remove(0);
    }
    messages.push(text.trim().chars().take(MOST_CHARACTERS).collect());
}

pub fn clear() {
    messages().clear();
}

/// The last messages, to end a sentence with.
pub fn take() -> String {
    messages().drain(..).map(|message| format!("; it logged {message:?}")).collect()
}
