//! The processor's instruction that fetches memory into its cache.

use platform::Prefetcher;

pub(crate) struct Processor;

impl Prefetcher for Processor {
    #[inline(always)]
    #[allow(unsafe_code)]
    fn line(address: *const u8) {
        // SAFETY: every x86-64 has this instruction, which reads nothing and cannot fault.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(address.cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = address;
    }
}
