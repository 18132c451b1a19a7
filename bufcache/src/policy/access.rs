//! What a policy is told about a reference.

/// The number of a block. Neighbours on the disk have consecutive numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockId(pub u64);

/// The place of a resident block, by which a policy knows it. Slots are reused, and are below the
/// largest capacity that the policy has had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u32);

impl Slot {
    /// The slot as an index into a table.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Who made a reference, as far as the caller knows. Zero means unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Origin {
    /// The file or volume.
    pub file: u32,
    /// The program context: a call stack, or else a process.
    pub context: u32,
}

impl Origin {
    /// A reference to `file` from `context`.
    pub fn new(file: u32, context: u32) -> Self {
        Self { file, context }
    }
}

/// The kind of access that a reference belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pattern {
    /// Part of a long scan of blocks that were not read before.
    Sequential,
    /// Part of a run that is read again and again, in order.
    Looping,
    /// Neither, or not known.
    #[default]
    Other,
}

impl Pattern {
    /// Every pattern, in the order that reports show them.
    pub const ALL: &[Self] = &[Self::Sequential, Self::Looping, Self::Other];

    /// The pattern's name in reports: `sequential`, `looping` or `other`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sequential => "sequential",
            Self::Looping => "looping",
            Self::Other => "other",
        }
    }
}

/// What the detector saw of a block's neighbours. A [`Pattern`] may instead rest on its context.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Run {
    /// The block is in no run, so far.
    #[default]
    None,
    /// It extends a run into blocks that no known run holds.
    Fresh,
    /// It is in a known run that is being read again.
    Known,
}

/// What is known about a reference beyond its block. It is worked out before blocks are spread over
/// shards, where runs and loops are still whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hint {
    /// Who made the reference.
    pub origin: Origin,
    /// The kind of access that it belongs to.
    pub pattern: Pattern,
    /// The period of its loop, in references to all shards together. Zero unless it is looping.
    pub period: u32,
    pub(crate) run: Run,
}

// A hint is copied into the hit log on every hit.
const _: () = assert!(size_of::<Hint>() <= 16);

impl From<Origin> for Hint {
    #[inline]
    fn from(origin: Origin) -> Self {
        Self { origin, ..Self::default() }
    }
}

/// One demand reference to one block. A block that is read ahead reaches the policy at its first
/// use, as a miss, so read-ahead never changes what a policy decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// The block referred to.
    pub block: BlockId,
    /// What else is known.
    pub hint: Hint,
}

impl Access {
    /// A reference to `block`.
    #[inline]
    pub fn new(block: BlockId, hint: Hint) -> Self {
        Self { block, hint }
    }
}
