//! The C types that cross between a host and a library, each safe to use on either side.

use std::ffi::c_void;
use std::marker::PhantomData;

use super::REFUSED;
use crate::{AgentId, Error, Result};

/// A `&[u8]` with a fixed layout.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Slice<'a> {
    /// The fields are in another order than a `Vec`'s on purpose. Otherwise both are copied in one
    /// wide read, which stalls the processor if the length has just been written.
    length: usize,
    start: *const u8,
    borrow: PhantomData<&'a [u8]>,
}

impl<'a> Slice<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Slice { start: bytes.as_ptr(), length: bytes.len(), borrow: PhantomData }
    }

    #[inline]
    pub fn get(self) -> &'a [u8] {
        // SAFETY: every `Slice` is made from a `&[u8]`, and its lifetime ends with that borrow.
        unsafe { std::slice::from_raw_parts(self.start, self.length) }
    }

    /// Reads text from the host, which sends only UTF-8.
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

/// An event or a request. Its code says what the other fields mean.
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

    #[inline]
    pub fn address(&self) -> *const u8 {
        self.0.cast()
    }
}

// SAFETY: an object owns a `BoxedAgent`, which holds only what is `Send`.
unsafe impl Send for Object {}

/// The host's answer to a request. It fits two registers; any bytes are fetched separately.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Answer {
    pub code: u32,
    pub number: u64,
}

/// The server's side of a handler. Neither method may panic.
pub trait Host {
    fn serve(&mut self, request: &Item<'_>) -> Answer;

    /// The bytes of the latest answer that has some.
    fn data(&self) -> &[u8];
}

/// A `&mut dyn Host` with a fixed layout. It fits two registers.
#[repr(C)]
pub struct HostRef<'a> {
    host: *mut c_void,
    methods: &'a Methods,
    borrow: PhantomData<&'a mut ()>,
}

#[repr(C)]
struct Methods {
    /// This never unwinds, but an abort guard would keep the call from being a plain jump.
    serve: unsafe extern "C-unwind" fn(*mut c_void, &Item<'_>) -> Answer,
    data: unsafe extern "C" fn(*const c_void) -> Slice<'static>,
}

impl<'a> HostRef<'a> {
    #[inline]
    pub fn new<H: Host>(host: &'a mut H) -> Self {
        unsafe extern "C-unwind" fn serve<H: Host>(host: *mut c_void, request: &Item) -> Answer {
            // SAFETY: `host` is the `&mut H` below, and `call` holds the only reference to that.
            unsafe { (*host.cast::<H>()).serve(request) }
        }

        unsafe extern "C" fn data<H: Host>(host: *const c_void) -> Slice<'static> {
            // SAFETY: as above. `HostRef::data` shortens the lifetime again to its own borrow.
            let bytes = unsafe { (*host.cast::<H>()).data() };
            Slice { start: bytes.as_ptr(), length: bytes.len(), borrow: PhantomData }
        }

        let host = std::ptr::from_mut(host).cast();
        HostRef {
            host,
            methods: const { &Methods { serve: serve::<H>, data: data::<H> } },
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub fn call(&mut self, request: &Item<'_>) -> Answer {
        // SAFETY: `new` made the pointer and the function together, from a borrow that still holds.
        unsafe { (self.methods.serve)(self.host, request) }
    }

    pub fn data(&self) -> Slice<'_> {
        // SAFETY: as for `call`.
        unsafe { (self.methods.data)(self.host) }
    }

    /// Returns the answer's number, or the host's reason to refuse.
    #[inline(always)]
    pub(crate) fn ask(&mut self, request: &Item<'_>) -> Result<u64> {
        let answer = self.call(request);
        if answer.code == REFUSED { Err(self.refusal()) } else { Ok(answer.number) }
    }

    #[inline(always)]
    pub(crate) fn tell(&mut self, request: &Item<'_>) -> Result<()> {
        self.ask(request).map(drop)
    }

    #[cold]
    pub(crate) fn refusal(&self) -> Error {
        Error::new(self.data().text())
    }
}
