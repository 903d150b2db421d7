//! The memory of the factors.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::MmapMut;

use super::MAX_BYTES;
use crate::solver::SolveError;
use crate::solver::threads::Threads;

/// The bytes in a line of the cache, and in a huge page.
const LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Numbers, at first zeros, that begin at a line of the cache.
///
/// A large one asks for huge pages: faulting small ones in takes as long as a sparse factorisation that fills them.
pub(super) struct Buffer<V> {
    memory: Memory,
    /// In bytes.
    span: Range<usize>,
    content: PhantomData<V>,
}

enum Memory {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl<V: Pod> Buffer<V> {
    pub fn zeros(length: usize) -> Result<Self, SolveError> {
        if length as f64 * size_of::<V>() as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        let bytes = length * size_of::<V>();
        let (memory, start) = if bytes < HUGE_PAGE {
            let heap = vec![0; bytes + LINE];
            let start = heap.as_ptr().addr().wrapping_neg() % LINE;
            (Memory::Heap(heap), start)
        } else {
            let mapped = MmapMut::map_anon(bytes + 2 * HUGE_PAGE).map_err(|_| SolveError::OutOfMemory)?;
            let start = mapped.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
            // A last page that would be mostly empty stays small. Where the advice is refused, all do.
            #[cfg(target_os = "linux")]
            mapped.advise_range(memmap2::Advice::HugePage, start, bytes + HUGE_PAGE * 3 / 4).ok();
            (Memory::Mapped(mapped), start)
        };
        Ok(Self { memory, span: start..start + bytes, content: PhantomData })
    }

    /// Has the system clear its pages now, on all these `threads`, and not later on one of them.
    pub fn touched(mut self, threads: Option<Threads>) -> Self {
        if let Some((threads, Memory::Mapped(mapped))) = threads.map(|threads| (threads, &mut self.memory)) {
            threads.share(mapped[self.span.clone()].chunks_mut(HUGE_PAGE), |pages| {
                pages.iter_mut().step_by(4096).for_each(|byte| *byte = 0);
            });
        }
        self
    }
}

impl<V> Buffer<V> {
    /// Frees a large one. A small one would cost more to get again than to keep.
    pub fn release(&mut self) {
        if matches!(self.memory, Memory::Mapped(_)) {
            *self = Self::default();
        }
    }
}

impl<V> Default for Buffer<V> {
    fn default() -> Self {
        Self { memory: Memory::Heap(Vec::new()), span: 0..0, content: PhantomData }
    }
}

impl<V: Pod> Deref for Buffer<V> {
    type Target = [V];

    #[inline(always)]
    fn deref(&self) -> &[V] {
        match &self.memory {
            _ if self.span.is_empty() => &[],
            Memory::Heap(heap) => cast_slice(&heap[self.span.clone()]),
            Memory::Mapped(mapped) => cast_slice(&mapped[self.span.clone()]),
        }
    }
}

impl<V: Pod> DerefMut for Buffer<V> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [V] {
        match &mut self.memory {
            _ if self.span.is_empty() => &mut [],
            Memory::Heap(heap) => cast_slice_mut(&mut heap[self.span.clone()]),
            Memory::Mapped(mapped) => cast_slice_mut(&mut mapped[self.span.clone()]),
        }
    }
}
