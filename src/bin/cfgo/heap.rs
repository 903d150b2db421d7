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
    /// More than the heap has at the start, so that it must grow.
    const FIRST_BLOCK: usize = 2 * GROWTH as usize;

    // SAFETY: no other thread runs yet. `sbrk(0)` only reads the heap's end, the advice changes no content, and
    // the block is never used.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGEST);
        libc::mallopt(libc::M_TRIM_THRESHOLD, RESERVED + LARGEST);
        libc::mallopt(libc::M_TOP_PAD, RESERVED);
        let block = libc::malloc(FIRST_BLOCK);
        libc::mallopt(libc::M_TOP_PAD, GROWTH);
        // glibc has written just past the block, and where a small page is mapped no huge one can be.
        let start = block.map_addr(|block| (block + 2 * FIRST_BLOCK).next_multiple_of(HUGE_PAGE));
        let length = libc::sbrk(0).addr().saturating_sub(start.addr());
        if !block.is_null() && libc::madvise(start, length, libc::MADV_HUGEPAGE) == 0 {
            // The block takes up the small pages before that, and leaves them unmapped.
            std::hint::black_box(libc::realloc(block, start.addr() - block.addr()));
        }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn prepare() {}
