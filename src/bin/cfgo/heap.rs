//! Sets the C library's allocator up for a short life. A solve spends a tenth of its time and more in the kernel,
//! which maps fresh memory page by page.

/// Keeps what is freed for the next allocation, and asks for huge pages for the heap. Where any of it is refused, the
/// heap stays as it was.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn prepare() {
    /// The largest allocation that glibc can be told to take from the heap.
    const LARGEST: i32 = 32 << 20;
    const RESERVED: i32 = 64 << 20;
    /// glibc's default.
    const GROWTH: i32 = 128 << 10;
    const HUGE_PAGE: usize = 2 << 20;
    /// So much stays in small pages, so that a small graph takes no more memory than it needs.
    const SMALL: usize = 4 << 20;

    // SAFETY: no other thread runs yet. `sbrk(0)` only reads the heap's end, and the advice changes no content.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGEST);
        libc::mallopt(libc::M_TRIM_THRESHOLD, RESERVED + LARGEST);
        let start = libc::sbrk(0).map_addr(|end| (end + SMALL).next_multiple_of(HUGE_PAGE));
        libc::mallopt(libc::M_TOP_PAD, RESERVED);
        libc::free(std::hint::black_box(libc::malloc(HUGE_PAGE)));
        libc::mallopt(libc::M_TOP_PAD, GROWTH);
        libc::madvise(start, libc::sbrk(0).addr().saturating_sub(start.addr()), libc::MADV_HUGEPAGE);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn prepare() {}
