//! Targets on the four large traces.

use crate::support::percent;
use crate::traces;

#[test]
fn race_and_tuned_das_are_no_worse_than_lru_on_average() {
    let Some(rows) = traces::reference() else { return };
    let mut gains = [("race", 0.0), ("das:recent=auto", 0.0)];
    for name in ["OLTP", "cloudPhysicsIO", "P3", "postmark"] {
        let trace = traces::load(name).unwrap();
        for lru in rows.iter().filter(|row| row.trace == name && row.policy == "lru") {
            for (policy, sum) in &mut gains {
                let gain = percent(policy, lru.capacity, &trace) - lru.percent();
                assert!(gain > -2.0, "{policy} on {name} at {}: {gain}", lru.capacity);
                *sum += gain;
            }
        }
    }
    assert!(gains.iter().all(|(_, sum)| *sum > 0.0), "{gains:?}");
}
