//! The list of built-in policies.

use super::PolicyInfo;

static POLICIES: &[PolicyInfo] = &[
    super::auto::INFO,
    // From the papers.
    super::dwrp::INFO,
    super::wrp::INFO,
    super::lirs::INFO,
    super::clock_pro::INFO,
    super::das::INFO,
    super::mf_lru::INFO,
    super::ncr::INFO,
    super::race::INFO,
    // Baselines and rivals.
    super::queue::LRU,
    super::queue::FIFO,
    super::queue::MRU,
    super::lfu::INFO,
    super::clock::CLOCK,
    super::arc::INFO,
    super::two_q::INFO,
    super::s3_fifo::INFO,
    super::clock::SIEVE,
    super::w_tinylfu::INFO,
    super::random::INFO,
    super::slru::INFO,
    super::lru_k::INFO,
    super::mq::INFO,
    super::car::INFO,
    super::lecar::INFO,
    super::lhd::INFO,
    super::opt::INFO,
];

/// Every built-in policy.
pub fn registry() -> &'static [PolicyInfo] {
    POLICIES
}
