//! The labels of all disks that the tier knows, and their pages on the SSD.

use std::collections::BTreeMap;
use std::io;

use bufcache_blockdev::Class;

use crate::policy::DiskId;
use crate::tier::format::{COPIES, Codec, Label, PAGE_LABELS, Page};
use crate::tier::port::{Chunk, Port, Via};

#[derive(Clone, Copy, Default)]
struct Place {
    generation: u64,
    /// The copy that may be overwritten, because the other one is whole and durable.
    spare_copy: u64,
    /// One task at a time writes a page.
    is_taken: bool,
}

#[derive(Default)]
pub(crate) struct Table {
    pub(crate) labels: BTreeMap<DiskId, Label>,
    places: Vec<Place>,
    /// A page is lost, or the SSD failed to read a copy that may be the newer one.
    pub(crate) is_damaged: bool,
}

/// A page on its way to the SSD.
pub(crate) struct PageWrite {
    disk: DiskId,
    page: Page,
    spare_copy: u64,
}

fn page_of(disk: DiskId) -> u16 {
    disk.0 / PAGE_LABELS
}

fn disks_in(page: u16) -> impl Iterator<Item = DiskId> {
    (page * PAGE_LABELS..(page + 1) * PAGE_LABELS).map(DiskId)
}

impl Table {
    /// Writes a table with no labels. It is durable after a flush.
    pub(crate) async fn format(ssd: &Port, codec: Codec) -> io::Result<Self> {
        let layout = codec.layout;
        let blank = |number| Chunk::from(codec.encode_page(number, &Page::default()));
        let pages: Vec<_> = (0..layout.pages).map(blank).collect();
        for copy in 0..COPIES {
            ssd.write(Via::Call, Class::Demand, layout.page_offset(0, copy), pages.clone()).await?;
        }
        Ok(Self { places: vec![Place::default(); pages.len()], ..Self::default() })
    }

    pub(crate) async fn read(ssd: &Port, codec: Codec) -> Self {
        let (layout, size, mut table) = (codec.layout, codec.layout.page_bytes(), Self::default());
        let read = |page, copy, count: u16| {
            let offset = layout.page_offset(page, copy);
            ssd.read(Via::Call, Class::Demand, offset, usize::from(count) * size)
        };
        let whole = [read(0, 0, layout.pages).await, read(0, 1, layout.pages).await];
        for number in 0..layout.pages {
            let mut valid = Vec::new();
            for (copy, whole) in (0..COPIES).zip(&whole) {
                let bytes = match whole {
                    Ok(whole) => Ok(whole.part(usize::from(number) * size, size)),
                    // One bad sector is no reason to give up its neighbours.
                    Err(_) => read(number, copy, 1).await,
                };
                table.is_damaged |= bytes.is_err();
                let page = bytes.ok().and_then(|bytes| codec.decode_page(number, &bytes));
                valid.extend(page.map(|page| (page, (copy + 1) % COPIES)));
            }
            table.is_damaged |= valid.is_empty();
            let newest = valid.into_iter().max_by_key(|(page, _)| page.generation);
            let (Page { generation, labels }, spare_copy) = newest.unwrap_or_default();
            table.places.push(Place { generation, spare_copy, is_taken: false });
            let labels = disks_in(number).zip(labels);
            table.labels.extend(labels.filter_map(|(disk, label)| Some((disk, label?))));
        }
        table
    }

    /// Every number that a disk can have.
    pub(crate) fn numbers(&self) -> impl ExactSizeIterator<Item = DiskId> + use<> {
        (0..self.places.len() as u16 * PAGE_LABELS).map(DiskId)
    }

    pub(crate) fn may_be_dirty(&self) -> bool {
        self.labels.values().any(Label::may_be_dirty)
    }

    /// The latest run that a label knows, or else `run`.
    pub(crate) fn latest_run(&self, run: u64) -> u64 {
        self.labels.values().map(|label| label.run).fold(run, u64::max)
    }

    /// The next generation of the page with the label of `disk`, unless that is being written.
    pub(crate) fn begin_write(&mut self, disk: DiskId) -> Option<PageWrite> {
        let place = self.places.get_mut(usize::from(page_of(disk)))?;
        if std::mem::replace(&mut place.is_taken, true) {
            return None;
        }
        place.generation += 1;
        let mut page = Page { generation: place.generation, ..Page::default() };
        for (label, disk) in page.labels.iter_mut().zip(disks_in(page_of(disk))) {
            *label = self.labels.get(&disk).cloned();
        }
        Some(PageWrite { disk, page, spare_copy: place.spare_copy })
    }

    pub(crate) fn end_write(&mut self, mut write: PageWrite, has_succeeded: bool) {
        let place = &mut self.places[usize::from(page_of(write.disk))];
        (place.is_taken, place.spare_copy) = (false, write.spare_copy);
        match write.label().take() {
            _ if !has_succeeded => {}
            Some(label) => _ = self.labels.insert(write.disk, label),
            None => _ = self.labels.remove(&write.disk),
        }
    }
}

impl PageWrite {
    pub(crate) fn label(&mut self) -> &mut Option<Label> {
        &mut self.page.labels[usize::from(self.disk.0 % PAGE_LABELS)]
    }

    /// Makes the page durable, with one flush. Its second copy follows with the next flush.
    pub(crate) async fn send(&mut self, ssd: &Port, codec: Codec) -> io::Result<()> {
        let number = page_of(self.disk);
        let bytes = Chunk::from(codec.encode_page(number, &self.page));
        let write = |copy| {
            let offset = codec.layout.page_offset(number, copy);
            ssd.write(Via::Queue, Class::Demand, offset, [bytes.clone()])
        };
        write(self.spare_copy).await?;
        ssd.flush(Via::Queue).await?;
        self.spare_copy = (self.spare_copy + 1) % COPIES;
        write(self.spare_copy).await
    }
}
