//! The call stack that `-k` prints after a call, reduced to a program context.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use crate::trace::event::Event;

/// Outer frames say little more, and this bounds the work for a stack.
const MAX_FRAMES: usize = 256;

/// Frames give offsets within their binary, so a stack is the same in every run of a program.
#[derive(Default)]
pub(super) struct Stack {
    frames: Vec<u64>,
}

impl Stack {
    /// A frame counts once, so that a recursive walk is one context at every depth.
    pub(super) fn push(&mut self, frame: &[u8]) {
        let frame = FixedState::default().hash_one(frame);
        if self.frames.len() < MAX_FRAMES && !self.frames.contains(&frame) {
            self.frames.push(frame);
        }
    }

    /// Makes the stack so far, if there is one, the context of `events`, and starts a new one.
    #[inline]
    pub(super) fn assign(&mut self, events: &mut [Event]) {
        if self.frames.is_empty() {
            return;
        }
        // The top bit keeps it apart from the small numbers of processes.
        let context = FixedState::default().hash_one(&self.frames) as u32 | 1 << 31;
        events.iter_mut().for_each(|event| event.context = context);
        self.frames.clear();
    }
}
