//! A strict stand-in for the cache: it drives a policy by the contract, and panics if the policy
//! breaks its side.

use std::collections::{BTreeMap, HashSet};

use bufcache::policy::{Access, BlockId, Detector, Origin, Policy, PolicySpec, Setup, Slot};

pub struct Driver {
    pub name: String,
    policy: Box<dyn Policy>,
    detector: Option<Detector>,
    capacity: u32,
    slots: BTreeMap<u64, Slot>,
    blocks: Vec<Option<u64>>,
    free: Vec<Slot>,
    /// The blocks that are declined as victims.
    pub busy: HashSet<u64>,
    pub hits: u64,
    pub offers: u64,
    pub evicted: Vec<u64>,
}

impl Driver {
    pub fn new(spec: &PolicySpec, capacity: u32) -> Self {
        Self {
            name: format!("{spec} at {capacity}"),
            policy: spec.build(Setup::new(capacity)).unwrap(),
            detector: spec.detector(capacity.into()),
            capacity,
            slots: BTreeMap::new(),
            blocks: Vec::new(),
            free: Vec::new(),
            busy: HashSet::new(),
            hits: 0,
            offers: 0,
            evicted: Vec::new(),
        }
    }

    pub fn residents(&self) -> Vec<u64> {
        self.slots.keys().copied().collect()
    }

    /// Refers to `block`, and returns whether it is resident afterwards.
    pub fn refer(&mut self, block: u64) -> bool {
        let (id, origin) = (BlockId(block), Origin::default());
        let hint = self.detector.as_mut().map_or(origin.into(), |it| it.observe(id, origin));
        let access = Access::new(id, hint);
        if let Some(&slot) = self.slots.get(&block) {
            self.hits += 1;
            self.policy.on_hits(&[(slot, access)]);
            return true;
        }
        self.policy.on_miss(&access);
        if self.slots.len() >= self.capacity as usize && !self.evict(Some(&access)) {
            return false;
        }
        let slot = self.free.pop().unwrap_or_else(|| {
            self.blocks.push(None);
            Slot(self.blocks.len() as u32 - 1)
        });
        self.blocks[slot.index()] = Some(block);
        self.slots.insert(block, slot);
        self.policy.on_insert(slot, &access);
        true
    }

    pub fn refer_all(&mut self, blocks: impl IntoIterator<Item = u64>) {
        for block in blocks {
            self.refer(block);
        }
    }

    pub fn remove(&mut self, block: u64) {
        if let Some(slot) = self.slots.get(&block).copied() {
            self.policy.on_remove(slot);
            self.release(slot);
        }
    }

    pub fn resize(&mut self, capacity: u32) {
        self.capacity = capacity;
        self.policy.resize(capacity);
        while self.slots.len() > capacity as usize && self.evict(None) {}
    }

    pub fn check(&self) {
        self.policy.check().unwrap_or_else(|broken| panic!("{}: {broken}", self.name));
        let parts = self.policy.partitions();
        let held: u64 = parts.iter().map(|part| part.blocks).sum();
        assert!(held <= self.slots.len() as u64, "{}: partitions of absent blocks", self.name);
    }

    /// Asks for one victim, and returns whether there was one.
    pub fn evict(&mut self, incoming: Option<&Access>) -> bool {
        let (name, mut declined, mut taken) = (&self.name, HashSet::new(), None);
        let victim = self.policy.evict(incoming, &mut |slot| {
            self.offers += 1;
            assert_eq!(taken, None, "{name}: an offer after one was taken");
            let block = self.blocks[slot.index()];
            let block = block.unwrap_or_else(|| panic!("{name}: an empty slot was offered"));
            if self.busy.contains(&block) {
                assert!(declined.insert(slot), "{name}: one call offered a slot twice");
                return None;
            }
            taken = Some(slot);
            Some(BlockId(block))
        });
        assert_eq!(victim, taken, "{name}: the victim is not the slot that was taken");
        let Some(slot) = victim else {
            assert_eq!(declined.len(), self.slots.len(), "{name}: a block was never offered");
            return false;
        };
        let block = self.release(slot);
        self.evicted.push(block);
        true
    }

    fn release(&mut self, slot: Slot) -> u64 {
        let block = self.blocks[slot.index()].take().unwrap();
        self.slots.remove(&block);
        self.free.push(slot);
        block
    }
}
