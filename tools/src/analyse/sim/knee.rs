//! Where on a curve of hit ratio against cache size more memory stops paying.
//!
//! A straight line is drawn from an empty cache to where the curve levels off. The knee is the size
//! that stands highest above that line: up to it a byte buys more than the average, and beyond it
//! less.

/// The curve has levelled off once it has this share of its most hits.
const LEVEL: f64 = 0.99;

/// A curve that departs from the line by less than this share of its height is straight.
const BEND: f64 = 0.2;

/// Each has the index of the size to recommend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Bend {
    Knee(usize),
    /// Hits grow in step with memory until every block fits. The size is the one in the middle.
    Straight(usize),
    /// Few hits come before the size at which every block fits.
    Cliff(usize),
    /// The largest size still pays, and does not hold every block.
    Rising(usize),
}

impl Bend {
    /// `ratios` has the hit ratio at each of `sizes`, and not all are zero.
    pub(super) fn of(sizes: &[u64], ratios: &[f64], footprint: Option<u64>) -> Self {
        let most = ratios.iter().copied().fold(0.0, f64::max);
        let top = ratios.iter().position(|&ratio| ratio >= LEVEL * most).unwrap_or(0);
        let share = |size: usize| sizes[size] as f64 / sizes[top] as f64;
        let height = |size: usize| ratios[size] / ratios[top] - share(size);
        let least = |key: &dyn Fn(usize) -> f64| {
            (0..=top).min_by(|&a, &b| key(a).total_cmp(&key(b))).unwrap_or(top)
        };
        let (highest, middle) =
            (least(&|size| -height(size)), least(&|size| (share(size) - 0.5).abs()));
        let holds_all = footprint.is_some_and(|blocks| sizes[top] >= blocks);
        if height(highest) >= BEND {
            Self::Knee(highest)
        } else if top + 1 < sizes.len() {
            Self::Knee(top)
        } else if !holds_all {
            Self::Rising(top)
        } else if middle < top && height(middle) > -BEND {
            Self::Straight(middle)
        } else {
            Self::Cliff(top)
        }
    }

    pub(super) fn size(self) -> usize {
        let (Self::Knee(size) | Self::Straight(size) | Self::Cliff(size) | Self::Rising(size)) =
            self;
        size
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_shape_of_curve_is_told_from_the_others() {
        let bend = |ratios: [f64; 5], footprint| Bend::of(&[1, 2, 4, 8, 16], &ratios, footprint);
        assert_eq!(bend([0.3, 0.6, 0.65, 0.75, 0.9], Some(16)), Bend::Knee(1));
        assert_eq!(bend([0.1, 0.2, 0.4, 0.4, 0.4], Some(16)), Bend::Knee(2));
        assert_eq!(bend([0.05, 0.1, 0.2, 0.4, 0.8], Some(16)), Bend::Straight(3));
        assert_eq!(bend([0.05, 0.1, 0.2, 0.4, 0.8], None), Bend::Rising(4));
        assert_eq!(bend([0.0, 0.0, 0.0, 0.0, 0.9], Some(16)), Bend::Cliff(4));
    }

    #[test]
    fn a_size_far_past_the_footprint_does_not_move_the_knee() {
        let ratios = [0.3, 0.6, 0.65, 0.75, 0.9, 0.9];
        assert_eq!(Bend::of(&[1, 2, 4, 8, 16, 1 << 30], &ratios, Some(16)), Bend::Knee(1));
    }
}
