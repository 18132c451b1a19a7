//! What a thread has used of the machine, as fio reports it.

use std::fs;

#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    /// Nanoseconds, which the kernel counts in ticks.
    pub(super) user: u64,
    pub(super) system: u64,
    pub(super) context_switches: u64,
    pub(super) major_faults: u64,
    pub(super) minor_faults: u64,
}

impl Usage {
    /// Of the calling thread so far, from proc(5). All are zero without `/proc`.
    pub(super) fn now() -> Self {
        let read =
            |name| fs::read_to_string(format!("/proc/thread-self/{name}")).unwrap_or_default();
        let (stat, status) = (read("stat"), read("status"));
        // The second field is a name in parentheses, which may hold anything.
        let fields: Vec<_> =
            stat.rsplit(')').next().unwrap_or_default().split_whitespace().collect();
        let field =
            |number: usize| fields.get(number - 3).and_then(|text| text.parse().ok()).unwrap_or(0);
        let tick = 1_000_000_000 / rustix::param::clock_ticks_per_second();
        let switches = |line: &str| line.split_once("ctxt_switches:")?.1.trim().parse::<u64>().ok();
        Self {
            user: field(14) * tick,
            system: field(15) * tick,
            context_switches: status.lines().filter_map(switches).sum(),
            major_faults: field(12),
            minor_faults: field(10),
        }
    }

    pub(super) fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            user: combine(self.user, other.user),
            system: combine(self.system, other.system),
            context_switches: combine(self.context_switches, other.context_switches),
            major_faults: combine(self.major_faults, other.major_faults),
            minor_faults: combine(self.minor_faults, other.minor_faults),
        }
    }
}
