//! Figures that the authors of LIRS, CLOCK-Pro and ARC published or that their programs give.

use crate::support::percent;
use crate::traces;

#[test]
fn arc_and_lru_reproduce_the_arc_papers_table_for_oltp() {
    let Some(oltp) = traces::load("OLTP") else { return };
    assert!((percent("arc", 1000, &oltp) - 38.93).abs() < 0.05);
    assert_eq!(format!("{:.2}", percent("lru", 1000, &oltp)), "32.83");
}

#[test]
fn clock_pro_keeps_its_authors_gain_on_cpp() {
    let Some(cpp) = traces::load("cpp") else { return };
    assert_eq!(format!("{:.1}", percent("lru", 50, &cpp)), "9.3");
    assert!((percent("clock-pro", 50, &cpp) - 55.5).abs() < 1.0);
}
