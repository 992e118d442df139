//! Lets a backend that knows its next inputs bring their memory into the processor's cache first.
//!
//! Thousands of simulated servers do not fit there, and an input would wait for main memory dozens
//! of times in a row. A pointer can be followed only once it has been fetched itself. So each
//! `prefetch_…` method takes a `depth`, and is called with 0, 1, 2 … as its input draws near.
//! Prefetching changes no state, and a wrong address costs only time.

const LINE_BYTES: usize = 64;

pub trait Prefetcher {
    /// Starts to fetch the cache line with this address, which need not be valid.
    fn line(address: *const u8);

    #[inline(always)]
    fn bytes(start: *const u8, count: usize) {
        (0..count - 1)
            .step_by(LINE_BYTES)
            .for_each(|offset| Self::line(start.wrapping_add(offset)));
        Self::line(start.wrapping_add(count - 1));
    }

    #[inline(always)]
    fn value<T>(value: *const T) {
        if size_of::<T>() <= align_of::<T>() {
            Self::line(value.cast())
        } else {
            Self::bytes(value.cast(), size_of::<T>())
        }
    }
}

/// Where a slab keeps its entries, which it tells only by reading one.
#[derive(Default)]
pub(crate) struct SlabAddress(usize);

impl SlabAddress {
    /// Call it after each insertion, since the slab may have moved.
    #[inline]
    pub fn of<T>(slab: &slab::Slab<T>, key: usize) -> SlabAddress {
        SlabAddress(std::ptr::from_ref(&slab[key]).wrapping_sub(key).addr())
    }

    #[inline(always)]
    pub fn entry<T>(&self, key: usize) -> *const T {
        std::ptr::without_provenance::<T>(self.0).wrapping_add(key)
    }
}
