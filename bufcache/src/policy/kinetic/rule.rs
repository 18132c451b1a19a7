//! How a policy compares two blocks, and for how long the result stands.

/// The result of comparing two blocks.
#[derive(Clone, Copy, Debug)]
pub(in crate::policy) struct Match {
    /// Whether the first is the better victim now.
    pub first_wins: bool,
    /// The earliest time at which that may change, if neither is referenced.
    pub until: u64,
}

/// What a policy keeps for each block, and how it compares two. Time counts references.
pub(in crate::policy) trait Rule: Send {
    type Entry: Copy + Default + Send;

    fn admit(&self, now: u64) -> Self::Entry;

    fn hit(&self, entry: &Self::Entry, now: u64) -> Self::Entry;

    fn play(&self, first: &Self::Entry, second: &Self::Entry, now: u64) -> Match;
}
