//! Counted references by index, as the kernel has to files and tables. Unlike `Rc`, the last
//! release hands the value back, and a pool can move between threads.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

pub(super) struct Handle<T>(u32, PhantomData<fn() -> T>);

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Handle<T> {}

impl<T> PartialEq for Handle<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

#[derive(Default)]
pub(super) struct Pool<T> {
    counted: Vec<(usize, T)>,
    free: Vec<u32>,
}

impl<T: Default> Pool<T> {
    /// Adds a value with one reference.
    pub(super) fn insert(&mut self, value: T) -> Handle<T> {
        let index = self.free.pop().unwrap_or_else(|| {
            self.counted.push(Default::default());
            self.counted.len() as u32 - 1
        });
        self.counted[index as usize] = (1, value);
        Handle(index, PhantomData)
    }

    pub(super) fn retain(&mut self, handle: Handle<T>) -> Handle<T> {
        self.counted[handle.0 as usize].0 += 1;
        handle
    }

    pub(super) fn is_shared(&self, handle: Handle<T>) -> bool {
        self.counted[handle.0 as usize].0 > 1
    }

    /// Gives up a reference, and returns the value if that was the last.
    pub(super) fn release(&mut self, handle: Handle<T>) -> Option<T> {
        let (count, value) = &mut self.counted[handle.0 as usize];
        *count -= 1;
        (*count == 0).then(|| {
            self.free.push(handle.0);
            std::mem::take(value)
        })
    }
}

impl<T> Index<Handle<T>> for Pool<T> {
    type Output = T;

    #[inline]
    fn index(&self, handle: Handle<T>) -> &T {
        &self.counted[handle.0 as usize].1
    }
}

impl<T> IndexMut<Handle<T>> for Pool<T> {
    #[inline]
    fn index_mut(&mut self, handle: Handle<T>) -> &mut T {
        &mut self.counted[handle.0 as usize].1
    }
}
