//! Hands a script's steps to threads, in order, and keeps those that depend on each other apart.
//!
//! A request waits for the earlier ones that share a block with it, unless both only read. A sync
//! waits for every earlier change. So each read has one right answer, at any depth.

use std::io;
use std::ops::RangeInclusive;

use parking_lot::{Condvar, Mutex};

use super::script::Step;
use crate::trace::Op;

pub(super) struct Queue<I> {
    state: Mutex<State<I>>,
    step_ended: Condvar,
    block_size: u32,
}

struct State<I> {
    steps: I,
    taken: u64,
    /// In the order of the script.
    in_flight: Vec<Claim>,
}

#[derive(Clone)]
struct Claim {
    number: u64,
    op: Op,
    blocks: RangeInclusive<u64>,
}

impl Claim {
    fn must_follow(&self, earlier: &Self) -> bool {
        match (earlier.op, self.op) {
            (Op::Flush, _) | (Op::Read, Op::Read | Op::Flush) => false,
            (_, Op::Flush) => true,
            _ => {
                self.blocks.start() <= earlier.blocks.end()
                    && earlier.blocks.start() <= self.blocks.end()
            }
        }
    }
}

/// The right to make one request, until this is dropped.
pub(super) struct Turn<'a, I> {
    queue: &'a Queue<I>,
    /// From 1.
    pub(super) number: u64,
    pub(super) step: Step,
}

impl<I: Iterator<Item = io::Result<Step>>> Queue<I> {
    pub(super) fn new(steps: I, block_size: u64) -> Self {
        let state = Mutex::new(State { steps, taken: 0, in_flight: Vec::new() });
        Self { state, step_ended: Condvar::new(), block_size: block_size as u32 }
    }

    /// Takes the next step, and waits until it may start.
    pub(super) fn take(&self) -> io::Result<Option<Turn<'_, I>>> {
        let mut state = self.state.lock();
        let Some(step) = state.steps.next().transpose()? else { return Ok(None) };
        state.taken += 1;

        let more_blocks = u64::from((step.skip + step.length - 1) / self.block_size);
        let blocks = step.block..=step.block + more_blocks;
        let claim = Claim { number: state.taken, op: step.op, blocks };
        state.in_flight.push(claim.clone());
        self.step_ended.wait_while(&mut state, |state| {
            let mut earlier =
                state.in_flight.iter().take_while(|other| other.number < claim.number);
            earlier.any(|earlier| claim.must_follow(earlier))
        });
        Ok(Some(Turn { queue: self, number: claim.number, step }))
    }
}

impl<I> Drop for Turn<'_, I> {
    fn drop(&mut self) {
        self.queue.state.lock().in_flight.retain(|claim| claim.number != self.number);
        self.queue.step_ended.notify_all();
    }
}
