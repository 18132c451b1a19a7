//! The four rules, and all that sets them apart.

/// How an [`Order`](super::order::Order) admits and evicts. Of rules that do equally well, the
/// earlier is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// A block displaces another only if it was used more often, or as often and more lately. Of a
    /// loop that is too long a fixed part stays, as with LIRS or TinyLFU.
    Frequency,
    /// A block has a twentieth of the cache in which to be used again, as with 2Q or S3-FIFO. It then
    /// displaces one that was used less often or less lately.
    Probation,
    /// Every block is admitted, and those that were used often age more slowly.
    Weighted,
    /// Exactly LRU.
    Recency,
}

/// How often a block was used, and when last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Usage {
    /// Zero for a block of which nothing is known.
    pub count: u8,
    pub time: u64,
}

impl Usage {
    pub const COUNT_BITS: u32 = 4;
    pub const MOST_COUNT: u8 = (1 << Self::COUNT_BITS) - 1;
}

impl Rule {
    pub const ALL: [Self; 4] = [Self::Frequency, Self::Probation, Self::Weighted, Self::Recency];

    pub fn name(self) -> &'static str {
        match self {
            Self::Frequency => "frequency",
            Self::Probation => "probation",
            Self::Weighted => "weighted",
            Self::Recency => "recency",
        }
    }

    /// The window's share of the cache, as a divisor.
    pub fn window_divisor(self) -> u32 {
        if self == Self::Probation { 20 } else { 100 }
    }

    /// Whether a block that reaches the end of the window leaves a full cache.
    #[inline]
    pub fn filters(self) -> bool {
        matches!(self, Self::Frequency | Self::Probation)
    }

    /// Whether a block that is used again deserves the place of the next `victim`.
    #[inline]
    pub fn prefers(self, block: Usage, victim: Usage) -> bool {
        match self {
            Self::Frequency => block > victim,
            Self::Probation => block.count > victim.count || block.time > victim.time,
            Self::Weighted | Self::Recency => true,
        }
    }

    /// How fast the blocks of each tier age.
    #[inline]
    pub fn ageing(self) -> &'static [u64; 5] {
        if self == Self::Recency { &[1; 5] } else { &[12, 12, 4, 2, 1] }
    }
}
