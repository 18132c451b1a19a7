//! Slow policies that follow their papers word for word. Ours must evict the very same blocks.

use std::collections::{HashMap, HashSet};

use crate::support::{mixed_blocks, victims};

/// The block that each reference of a trace evicts from a cache of the given size.
type Model = fn(usize, &[u64]) -> Vec<Option<u64>>;

fn assert_matches(policy: &str, model: Model) {
    for seed in 0..60 {
        let capacity = [3, 4, 7, 16, 45][seed as usize % 5];
        let blocks = mixed_blocks(seed, capacity * (1 + seed % 4), 2000);
        let (ours, theirs) =
            (victims(policy, capacity, &blocks), model(capacity as usize, &blocks));
        let difference = ours.iter().zip(&theirs).position(|(ours, theirs)| ours != theirs);
        assert_eq!(difference, None, "{policy}, seed {seed}");
    }
}

/// Removes `block` from `list`, and returns whether it was there.
fn take(list: &mut Vec<u64>, block: u64) -> bool {
    list.iter().position(|&it| it == block).map(|at| list.remove(at)).is_some()
}

/// LIRS with a real stack, whose bottom is first, and a memory of `HISTORY` evictions a frame.
fn lirs<const HISTORY: usize>(capacity: usize, blocks: &[u64]) -> Vec<Option<u64>> {
    let (mut stack, mut queue, mut lir) = (Vec::new(), Vec::new(), HashSet::new());
    let mut evictions = Vec::new();
    let step = |&block: &u64| {
        if stack.last() == Some(&block) {
            return None;
        }
        let is_resident = lir.contains(&block) || queue.contains(&block);
        let victim = (!is_resident && lir.len() + queue.len() == capacity).then(|| queue.remove(0));
        evictions.extend(victim.filter(|victim| stack.contains(victim)));
        if evictions.len() > HISTORY * capacity {
            let oldest = evictions.remove(0);
            if !evictions.contains(&oldest) && !lir.contains(&oldest) && !queue.contains(&oldest) {
                take(&mut stack, oldest);
            }
        }
        take(&mut queue, block);
        if take(&mut stack, block) || lir.len() < capacity - 2 {
            lir.insert(block);
        } else {
            queue.push(block);
        }
        stack.push(block);
        if lir.len() > capacity - 2 {
            lir.remove(&stack[0]);
            queue.push(stack[0]);
        }
        while !lir.contains(&stack[0]) {
            stack.remove(0);
        }
        victim
    };
    blocks.iter().map(step).collect()
}

#[test]
fn lirs_matches_a_real_stack_with_pruning() {
    assert_matches("lirs:history=2500", lirs::<2500>);
    assert_matches("lirs:history=1", lirs::<1>);
}

/// Figure 4 of the ARC paper. Each list has its least recent block first.
#[derive(Default)]
struct Arc {
    t1: Vec<u64>,
    t2: Vec<u64>,
    b1: Vec<u64>,
    b2: Vec<u64>,
    p: f64,
}

impl Arc {
    fn replace(&mut self, in_b2: bool) -> Option<u64> {
        let t1 = self.t1.len() as f64;
        let (from, to) = match t1 >= 1.0 && (t1 > self.p || (in_b2 && t1 == self.p)) {
            true => (&mut self.t1, &mut self.b1),
            false => (&mut self.t2, &mut self.b2),
        };
        to.push(from.remove(0));
        to.last().copied()
    }

    fn refer(&mut self, c: usize, block: u64) -> Option<u64> {
        let (b1, b2) = (self.b1.len() as f64, self.b2.len() as f64);
        let victim = if take(&mut self.t1, block) || take(&mut self.t2, block) {
            None
        } else if take(&mut self.b1, block) {
            self.p = (self.p + (b2 / b1).max(1.0)).min(c as f64);
            self.replace(false)
        } else if take(&mut self.b2, block) {
            self.p = (self.p - (b1 / b2).max(1.0)).max(0.0);
            self.replace(true)
        } else {
            let victim = self.make_room(c);
            self.t1.push(block);
            return victim;
        };
        self.t2.push(block);
        victim
    }

    fn make_room(&mut self, c: usize) -> Option<u64> {
        let l1 = self.t1.len() + self.b1.len();
        let total = l1 + self.t2.len() + self.b2.len();
        if self.t1.len() == c {
            return Some(self.t1.remove(0));
        } else if l1 == c {
            self.b1.remove(0);
        } else if total == 2 * c {
            self.b2.remove(0);
        }
        if total >= c { self.replace(false) } else { None }
    }
}

#[test]
fn arc_matches_the_papers_pseudocode() {
    assert_matches("arc", |capacity, blocks| {
        let mut arc = Arc::default();
        blocks.iter().map(|&block| arc.refer(capacity, block)).collect()
    });
}

#[derive(Clone, Copy, Default)]
struct Page {
    block: u64,
    hot: bool,
    resident: bool,
    in_test: bool,
    referenced: bool,
}

/// CLOCK-Pro with two cold frames, on one ring that is cut open behind its head.
struct ClockPro {
    ring: Vec<Page>,
    capacity: usize,
}

impl ClockPro {
    fn count(&self, wanted: fn(&Page) -> bool) -> usize {
        self.ring.iter().filter(|page| wanted(page)).count()
    }

    fn find(&self, wanted: impl Fn(&Page) -> bool) -> Option<usize> {
        self.ring.iter().position(wanted)
    }

    fn push(&mut self, block: u64, hot: bool, in_test: bool) {
        self.ring.push(Page { block, hot, resident: true, in_test, referenced: false });
        // The hot hand rests on the oldest hot page, and has ended the tests of all before that.
        let hand = self.find(|page| page.hot).unwrap_or(0);
        self.ring[..hand].iter_mut().for_each(|passed| passed.in_test = false);
        self.ring.retain(|page| page.resident || page.in_test);
    }

    /// Turns a hot page cold, unless the test period of `reused` ends first.
    fn run_hot_hand(&mut self, reused: u64) -> bool {
        while self.find(|page| page.block == reused && page.in_test).is_some() {
            let page = self.ring.remove(self.find(|page| page.hot).unwrap());
            self.push(page.block, page.referenced, false);
            if !page.referenced {
                return true;
            }
        }
        false
    }

    fn run_cold_hand(&mut self) -> u64 {
        let cold_hand = |clock: &Self| clock.find(|page| page.resident && !page.hot).unwrap();
        loop {
            let page = self.ring[cold_hand(self)];
            let promoted = page.referenced && self.run_hot_hand(page.block);
            let hand = cold_hand(self);
            if promoted {
                self.ring.remove(hand);
                self.push(page.block, true, false);
                continue;
            }
            self.ring[hand].resident = false;
            self.ring.retain(|page| page.resident || page.in_test);
            if self.count(|page| !page.resident) > self.capacity {
                self.ring.remove(self.find(|page| !page.resident).unwrap());
            }
            return page.block;
        }
    }

    fn refer(&mut self, block: u64) -> Option<u64> {
        if let Some(at) = self.find(|page| page.block == block && page.resident) {
            self.ring[at].referenced = true;
            return None;
        }
        let resident = self.count(|page| page.resident);
        let victim = (resident == self.capacity).then(|| self.run_cold_hand());
        let hot = resident < self.capacity - 2 || self.run_hot_hand(block);
        self.ring.retain(|page| page.block != block);
        self.push(block, hot, !hot);
        victim
    }
}

#[test]
fn clock_pro_matches_one_ring_with_hands() {
    assert_matches("clock-pro:cold=0%", |capacity, blocks| {
        let mut clock = ClockPro { ring: Vec::new(), capacity };
        let is_repeat = |time: usize| time > 0 && blocks[time - 1] == blocks[time];
        let step = |time| if is_repeat(time) { None } else { clock.refer(blocks[time]) };
        (0..blocks.len()).map(step).collect()
    });
}

#[test]
fn car_matches_its_papers_pseudocode() {
    assert_matches("car", |c, blocks| {
        let ([mut t1, mut t2, mut b1, mut b2], mut p) = ([const { Vec::new() }; 4], 0.0_f64);
        let mut referenced = HashSet::new();
        let step = |&x: &u64| {
            if t1.contains(&x) || t2.contains(&x) {
                referenced.insert(x);
                return None;
            }
            let (is_new, is_full) =
                (!b1.contains(&x) && !b2.contains(&x), t1.len() + t2.len() == c);
            let mut victim = None;
            while is_full && victim.is_none() {
                let from_t1 = t1.len() as f64 >= p.max(1.0);
                let head = if from_t1 { t1.remove(0) } else { t2.remove(0) };
                if referenced.remove(&head) {
                    t2.push(head);
                } else {
                    if from_t1 { &mut b1 } else { &mut b2 }.push(head);
                    victim = Some(head);
                }
            }
            if is_full && is_new && t1.len() + b1.len() == c {
                b1.remove(0);
            } else if is_full && is_new && t1.len() + t2.len() + b1.len() + b2.len() == 2 * c {
                b2.remove(0);
            }
            let (in_b1, in_b2) = (b1.len() as f64, b2.len() as f64);
            if take(&mut b1, x) {
                p = (p + (in_b2 / in_b1).max(1.0)).min(c as f64);
            } else if take(&mut b2, x) {
                p = (p - (in_b1 / in_b2).max(1.0)).max(0.0);
            }
            if is_new { &mut t1 } else { &mut t2 }.push(x);
            victim
        };
        blocks.iter().map(step).collect()
    });
}

#[test]
fn lru_k_with_a_history_matches_a_scan_for_the_oldest_third_reference() {
    assert_matches("lru-k:k=3:history=2", |capacity, blocks| {
        let (mut resident, mut evicted) = (Vec::new(), Vec::new());
        let mut times: HashMap<u64, Vec<usize>> = HashMap::new();
        let step = |(time, &block): (usize, &u64)| {
            if !take(&mut resident, block) && !take(&mut evicted, block) {
                times.remove(&block);
            }
            let rank = |block: &&u64| (times[block].iter().rev().nth(2).copied(), times[block][0]);
            let victim = resident.iter().min_by_key(rank).copied();
            let victim = victim.filter(|_| resident.len() == capacity);
            resident.retain(|&it| Some(it) != victim);
            evicted.extend(victim);
            evicted.drain(..evicted.len().saturating_sub(2 * capacity));
            resident.push(block);
            times.entry(block).or_default().push(time);
            victim
        };
        blocks.iter().enumerate().map(step).collect()
    });
}

#[test]
fn lfu_matches_a_scan_for_the_least_count() {
    assert_matches("lfu", |capacity, blocks| {
        let mut counts: HashMap<u64, (u64, usize)> = HashMap::new();
        let step = |(time, &block)| {
            let must_evict = counts.len() == capacity && !counts.contains_key(&block);
            let victim = must_evict.then(|| *counts.iter().min_by_key(|it| it.1).unwrap().0);
            counts.retain(|&resident, _| Some(resident) != victim);
            counts.insert(block, (counts.get(&block).map_or(1, |it| it.0 + 1), time));
            victim
        };
        blocks.iter().enumerate().map(step).collect()
    });
}

#[test]
fn opt_always_evicts_a_block_whose_next_use_is_furthest() {
    for seed in 0..20 {
        let blocks = mixed_blocks(seed, 10 + seed * 5, 1000);
        let mut resident = HashSet::new();
        for (time, victim) in victims("opt", 1 + seed * 2, &blocks).into_iter().enumerate() {
            let next_use =
                |block: &u64| blocks[time..].iter().take_while(|&it| it != block).count();
            if let Some(victim) = &victim {
                let furthest = resident.iter().map(|&block| next_use(block)).max();
                assert_eq!(Some(next_use(victim)), furthest, "seed {seed}, time {time}");
                resident.remove(victim);
            }
            resident.insert(&blocks[time]);
        }
    }
}
