//! Which thread a line belongs to, and whose child a new thread is.
//!
//! On standard error a line has a pid only while strace follows several threads, so the first
//! process is known as [`FIRST`] before and after its pid shows.

use foldhash::{HashMap, HashSet};

use super::arguments::leading_number;
use super::calls::Call;
use super::syntax::{self, Body, Ending, Outcome, Prefix};
use super::system::System;
use crate::trace::input::Input;

const FIRST: u32 = 0;

/// How far ahead to look for a new pid's parent.
const FAR: usize = 1 << 20;

/// How far for its `clone`, if none is unfinished. With `-z`, a call is printed only once it has returned.
const NEAR: usize = 16 << 10;

/// A call that strace has set aside as `<unfinished ...>`. Its buffer is kept for the next.
#[derive(Default)]
pub(super) struct Pending {
    pub(super) call: Option<Call>,
    pub(super) arguments: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Threads {
    pending: HashMap<u32, Pending>,
    /// Threads inside a `clone` whose child has not shown.
    cloning: Vec<u32>,
    /// By parent, the child that showed before its `clone` returned.
    early_children: HashMap<u32, u32>,
    first_pid: Option<u32>,
    /// The thread that lines without a pid belong to.
    sole: Option<u32>,
    /// New threads that strace has announced, and that therefore are not the first.
    announced: HashSet<u32>,
}

impl Threads {
    /// The thread of a line, if it is known already.
    #[inline]
    pub(super) fn known(&self, pid: Option<u32>, system: &System) -> Option<u32> {
        let thread = match pid {
            Some(_) if pid == self.first_pid => FIRST,
            Some(pid) => pid,
            None => self.sole.or_else(|| system.youngest())?,
        };
        system.knows(thread).then_some(thread)
    }

    /// The thread of a line that holds a call. `ahead` is the rest of the log.
    #[inline]
    pub(super) fn identify(
        &mut self,
        pid: Option<u32>,
        is_resumed: bool,
        system: &mut System,
        ahead: Option<&mut Input>,
    ) -> u32 {
        let thread = self.known(pid, system).unwrap_or_else(|| match pid {
            Some(pid) => self.meet(pid, is_resumed, system, ahead),
            None => {
                system.adopt(FIRST);
                FIRST
            }
        });
        if pid.is_none() {
            self.sole = Some(thread);
        }
        thread
    }

    fn meet(
        &mut self,
        pid: u32,
        is_resumed: bool,
        system: &mut System,
        ahead: Option<&mut Input>,
    ) -> u32 {
        let was_announced = self.announced.remove(&pid);
        let reach = if self.cloning.is_empty() { NEAR } else { FAR };
        let origin = ahead.filter(|_| !system.is_empty()).and_then(|log| {
            let log = log.peek(FAR);
            find_clone(&log[..reach.min(log.len())], pid).or_else(|| {
                let parent = find_parent(log, pid).filter(|_| self.cloning.is_empty())?;
                Some((parent, Some(&b""[..])))
            })
        });
        if let Some((parent, arguments)) = origin {
            let parent = self.known(parent, system).or_else(|| self.name_first(parent?, system));
            if let Some(parent) = parent {
                return self.start_early(parent, arguments, pid, system);
            }
        }
        let could_be_first = is_resumed || !(was_announced || self.is_in_call(FIRST));
        if could_be_first && self.name_first(pid, system).is_some() {
            return FIRST;
        }
        if let [parent] = self.cloning[..] {
            return self.start_early(parent, None, pid, system);
        }
        system.adopt(pid);
        pid
    }

    fn name_first(&mut self, pid: u32, system: &System) -> Option<u32> {
        (self.first_pid.is_none() && system.knows(FIRST)).then(|| {
            self.first_pid = Some(pid);
            FIRST
        })
    }

    fn start_early(
        &mut self,
        parent: u32,
        arguments: Option<&[u8]>,
        child: u32,
        system: &mut System,
    ) -> u32 {
        let pending = self.pending.get(&parent).map(|pending| &pending.arguments[..]);
        system.spawn(parent, arguments.or(pending).unwrap_or_default(), child);
        self.cloning.retain(|&thread| thread != parent);
        self.early_children.insert(parent, child);
        child
    }

    /// Takes note of a `clone` that has returned, and gives the child's pid.
    pub(super) fn cloned(
        &mut self,
        parent: u32,
        arguments: &[u8],
        outcome: Outcome,
        system: &mut System,
    ) -> Option<u32> {
        let early = self.early_children.remove(&parent);
        let child = child_pid(outcome)?;
        self.announced.remove(&child);
        if early != Some(child) && child != parent {
            system.spawn(parent, arguments, child);
        }
        Some(child)
    }

    pub(super) fn announce(&mut self, pid: u32, system: &System) {
        if self.first_pid.is_none() && system.knows(FIRST) && !system.knows(pid) {
            self.announced.insert(pid);
        }
    }

    pub(super) fn forget(&mut self, thread: u32) {
        self.pending.remove(&thread);
        self.early_children.remove(&thread);
        self.cloning.retain(|&other| other != thread);
        self.sole.take_if(|sole| *sole == thread);
        if thread == FIRST {
            self.first_pid = None;
        }
    }

    fn is_in_call(&self, thread: u32) -> bool {
        self.pending.get(&thread).is_some_and(|pending| pending.call.is_some())
    }

    pub(super) fn suspend(&mut self, thread: u32, call: Call, arguments: &[u8]) {
        let pending = self.pending.entry(thread).or_default();
        pending.call = Some(call);
        pending.arguments.clear();
        if call != Call::Other {
            pending.arguments.extend_from_slice(arguments);
        }
        if call == Call::Clone && !self.cloning.contains(&thread) {
            self.cloning.push(thread);
        }
    }

    /// The arguments so far of the thread's unfinished call, if that is `call`.
    pub(super) fn resume(&mut self, thread: u32, call: Call) -> Option<&[u8]> {
        self.cloning.retain(|&other| other != thread);
        let pending = self.pending.get_mut(&thread)?;
        (pending.call.take() == Some(call)).then_some(&pending.arguments)
    }
}

/// The pid that a `clone` returned. In another pid namespace, `--pidns-translation` adds ours.
fn child_pid(outcome: Outcome) -> Option<u32> {
    let comment = memchr::memmem::find(outcome.text, b"/* ");
    let translated = comment.and_then(|at| leading_number(&outcome.text[at + 3..]));
    let pid = translated.map(|(pid, _)| pid).or(outcome.value)?;
    u32::try_from(pid).ok().filter(|&pid| pid != FIRST)
}

/// The first lines of `log` that hold `text`.
fn lines_with<'a>(log: &'a [u8], text: &str) -> impl Iterator<Item = (Prefix, Body<'a>)> {
    memchr::memmem::find_iter(log, text).take(1000).filter_map(|at| {
        let start = memchr::memrchr(b'\n', &log[..at]).map_or(0, |end| end + 1);
        syntax::parse(log[start..at + memchr::memchr(b'\n', &log[at..])?].trim_ascii())
    })
}

/// Finds the `clone` that returns `child`: its pid, and its arguments unless it was resumed.
fn find_clone(log: &[u8], child: u32) -> Option<(Option<u32>, Option<&[u8]>)> {
    lines_with(log, &format!("= {child}")).find_map(|(prefix, body)| {
        let (rest, is_whole) = match body {
            Body::Start(Call::Clone, rest) => (rest, true),
            Body::Resumed(Call::Clone, rest) => (rest, false),
            _ => return None,
        };
        let Ending::Returned(arguments, outcome) = syntax::ending(rest) else { return None };
        (child_pid(outcome) == Some(child)).then_some((prefix.pid, is_whole.then_some(arguments)))
    })
}

/// Finds the pid that is told of `child`'s end. Where `-e` hides the `clone`, only this shows the
/// child to be a process, and whose.
fn find_parent(log: &[u8], child: u32) -> Option<Option<u32>> {
    lines_with(log, &format!("si_pid={child}")).find_map(|(prefix, body)| {
        matches!(body, Body::ChildEnded(ended) if ended == child).then_some(prefix.pid)
    })
}
