//! Estimates the latency and bandwidth of the way to a server, and sizes requests by them.

use std::time::Duration;

use super::client::CONNECTIONS;

/// Bounds on the bytes in one request.
const SHORTEST: u64 = 256 << 10;
const LONGEST: u64 = 4 << 20;

/// The most bytes that are fetched ahead of one reader.
pub(super) const WIDEST_WINDOW: u64 = 32 << 20;

/// Moving averages over the latest requests.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    /// Seconds from a request to the start of its answer.
    latency: f64,
    /// Seconds that a byte takes on one connection.
    byte_time: f64,
}

impl Link {
    /// Until more is known, a connection is taken to carry 25 MB a second.
    pub(super) fn new(latency: Duration) -> Self {
        Self { latency: latency.as_secs_f64(), byte_time: 1.0 / 25e6 }
    }

    pub(super) fn observe(&mut self, latency: Duration, bytes: u64, transfer: Duration) {
        self.latency += (latency.as_secs_f64() - self.latency) / 8.0;
        // A short body arrives in one burst, which says nothing of the bandwidth.
        if bytes >= SHORTEST {
            self.byte_time += (transfer.as_secs_f64() / bytes as f64 - self.byte_time) / 4.0;
        }
    }

    /// The bytes to ask for at once, so that a connection spends two thirds of its time receiving.
    pub(super) fn request_size(&self) -> u64 {
        ((2.0 * self.latency / self.byte_time) as u64).clamp(SHORTEST, LONGEST)
    }

    /// The bytes that must be on their way to keep the connections busy.
    pub(super) fn window(&self) -> u64 {
        (self.request_size() * CONNECTIONS as u64).min(WIDEST_WINDOW)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_grow_with_latency_and_with_bandwidth() {
        let size = |milliseconds, bytes_a_second| {
            let latency = Duration::from_millis(milliseconds);
            let mut link = Link::new(latency);
            (0..50).for_each(|_| link.observe(latency, bytes_a_second, Duration::from_secs(1)));
            link.request_size()
        };
        assert_eq!(size(1, 10_000_000), SHORTEST);
        assert!((790_000..810_000).contains(&size(20, 20_000_000)));
        assert_eq!(size(100, 100_000_000), LONGEST);
    }
}
