//! The C types that cross between a host and a library, each safe to use on either side.

use std::ffi::c_void;
use std::marker::PhantomData;

use super::REFUSED;
use crate::{AgentId, Error, Result};

/// A `&[u8]` with a fixed layout.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Slice<'a> {
    start: *const u8,
    length: usize,
    borrow: PhantomData<&'a [u8]>,
}

impl<'a> Slice<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Slice { start: bytes.as_ptr(), length: bytes.len(), borrow: PhantomData }
    }

    #[inline]
    pub fn get(self) -> &'a [u8] {
        // SAFETY: only `new` makes a `Slice`, on either side, and the lifetime is that borrow's.
        unsafe { std::slice::from_raw_parts(self.start, self.length) }
    }

    /// For text from the host, which sends none but UTF-8.
    #[inline]
    pub(crate) fn text(self) -> &'a str {
        str::from_utf8(self.get()).unwrap_or("\u{fffd}")
    }
}

impl Default for Slice<'_> {
    #[inline]
    fn default() -> Self {
        Slice::new(&[])
    }
}

/// An event, a request or an answer. Its code says what the other fields mean.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Item<'a> {
    pub code: u32,
    pub detail: u32,
    pub number: u64,
    pub agent: AgentId,
    pub name: Slice<'a>,
    pub data: Slice<'a>,
}

impl<'a> Item<'a> {
    #[inline]
    pub fn new(code: u32) -> Self {
        Item { code, ..Item::default() }
    }

    #[inline]
    pub fn named(code: u32, name: &'a str) -> Self {
        Item { code, name: Slice::new(name.as_bytes()), ..Item::default() }
    }
}

/// One run of a handler.
#[repr(C)]
pub struct Call<'a> {
    /// The agent's line in what `sojourn_open` returned, from 0.
    pub kind: u32,
    pub flags: u32,
    /// Nanoseconds on the server's clock.
    pub now: u64,
    pub agent: AgentId,
    pub server: Slice<'a>,
    /// What to restore the agent from, if the call has no object and the event is not `CREATE`.
    pub state: Slice<'a>,
    pub event: Item<'a>,
}

/// An agent's struct, or none. Only the library that made it may be given it.
#[repr(transparent)]
pub struct Object(pub(super) *mut c_void);

impl Object {
    pub const NONE: Object = Object(std::ptr::null_mut());

    #[inline]
    pub fn is_none(&self) -> bool {
        self.0.is_null()
    }
}

// SAFETY: an object owns an `Agent`, and that trait requires `Send`.
unsafe impl Send for Object {}

/// The server's side of a handler. `serve` must not panic.
pub trait Host {
    fn serve(&mut self, request: &Item<'_>) -> Item<'_>;
}

/// A `&mut dyn Host` with a fixed layout.
#[repr(C)]
pub struct HostRef<'a> {
    host: *mut c_void,
    serve: unsafe extern "C" fn(*mut c_void, &Item<'_>) -> Item<'static>,
    borrow: PhantomData<&'a mut ()>,
}

impl<'a> HostRef<'a> {
    #[inline]
    pub fn new<H: Host>(host: &'a mut H) -> Self {
        unsafe extern "C" fn serve<H: Host>(host: *mut c_void, request: &Item) -> Item<'static> {
            // SAFETY: `host` is the `&mut H` below, and `call` is the only caller. It holds the only
            // reference, and shortens the answer's lifetime again to its own mutable borrow.
            unsafe { std::mem::transmute::<Item, Item>((*host.cast::<H>()).serve(request)) }
        }
        HostRef { host: std::ptr::from_mut(host).cast(), serve: serve::<H>, borrow: PhantomData }
    }

    #[inline]
    pub fn call(&mut self, request: &Item<'_>) -> Item<'_> {
        // SAFETY: `new` made this pair, from a borrow that still holds.
        unsafe { (self.serve)(self.host, request) }
    }

    /// For a service that takes nothing and cannot be refused.
    #[inline]
    pub(crate) fn look_up(&mut self, code: u32) -> Item<'_> {
        self.call(&Item::new(code))
    }

    #[inline]
    pub(crate) fn ask(&mut self, request: &Item<'_>) -> Result<Item<'_>> {
        let answer = self.call(request);
        if answer.code == REFUSED { Err(Error::new(answer.data.text())) } else { Ok(answer) }
    }

    #[inline]
    pub(crate) fn tell(&mut self, request: &Item<'_>) -> Result<()> {
        self.ask(request).map(drop)
    }
}
