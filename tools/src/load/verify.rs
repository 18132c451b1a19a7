//! Checking what a load reads, and what it leaves in the image.

use std::ops::Range;

use anyhow::{Result, bail};
use bufcache::policy::Origin;
use bufcache_blockdev::AlignedBuffer;
use parking_lot::Mutex;

use super::content::{self, Recipe, Shadow, Version};
use super::target::Target;

const READ_BACK_BYTES: u64 = 1 << 20;

pub(super) struct Verifier {
    /// It outlives a run, as the image does.
    shadow: Mutex<Shadow>,
    /// The disk, past the cache and past the traffic counts.
    disk: Target,
    /// Whether the image was filled by us. If not, it is the authority on bytes that we never wrote.
    is_scratch: bool,
}

/// The caller keeps requests to the same blocks in order, each ending before the next starts.
impl Verifier {
    pub(super) fn new(disk: Target, is_scratch: bool) -> Self {
        Self { shadow: Mutex::default(), disk, is_scratch }
    }

    /// Fills `buffer` with the data of a new write at `offset`.
    pub(super) fn prepare_write(&self, buffer: &mut [u8], offset: u64) {
        let write = self.shadow.lock().write(offset..offset + buffer.len() as u64);
        content::fill(buffer, offset, write);
    }

    /// The same for a write whose data follows `recipe`.
    pub(super) fn prepare_chosen(&self, buffer: &mut [u8], offset: u64, recipe: Recipe) {
        recipe.fill(buffer);
        let range = offset..offset + buffer.len() as u64;
        self.shadow.lock().set(range, Version::Chosen(offset, recipe));
    }

    pub(super) fn discard(&self, range: Range<u64>) {
        self.shadow.lock().discard(range);
    }

    /// Fails unless `bytes` are what `offset` should hold.
    pub(super) fn check(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let parts = self.shadow.lock().versions(offset..offset + bytes.len() as u64);
        for (range, version) in parts {
            let found = &bytes[(range.start - offset) as usize..(range.end - offset) as usize];
            let Some(expected) = self.expected(&range, &version)? else { continue };
            let expected = &expected[expected.len() - found.len()..];
            if found != expected {
                let good = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
                let source = match version {
                    Version::Original => "the image started with",
                    _ => "was last written there",
                };
                bail!(
                    "verification failed: byte {} is not what {source}",
                    range.start + good as u64
                );
            }
        }
        Ok(())
    }

    /// Bytes that end with those of `range`.
    fn expected(&self, range: &Range<u64>, version: &Version) -> Result<Option<AlignedBuffer>> {
        let start = if let Version::Chosen(start, _) = version { *start } else { range.start };
        let mut bytes = AlignedBuffer::zeroed((range.end - start) as usize);
        match version {
            Version::Chosen(_, recipe) => recipe.fill(&mut bytes),
            Version::Discarded => return Ok(None),
            Version::Written(write) => content::fill(&mut bytes, range.start, *write),
            Version::Original if self.is_scratch => content::fill(&mut bytes, range.start, 0),
            Version::Original => self.disk.read(&mut bytes, range.start, Origin::default())?,
        }
        Ok(Some(bytes))
    }

    /// Fails unless every write has reached the image. `go_on` can end the check with its error.
    pub(super) fn check_image(&self, go_on: impl Fn() -> Result<()>) -> Result<()> {
        let written = self.shadow.lock().written(READ_BACK_BYTES);
        for range in written {
            go_on()?;
            let mut bytes = AlignedBuffer::zeroed((range.end - range.start) as usize);
            self.disk.read(&mut bytes, range.start, Origin::default())?;
            self.check(&bytes, range.start)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use bufcache_blockdev::MemoryDevice;

    use super::*;

    #[test]
    fn a_stale_read_and_a_lost_write_are_both_caught() {
        let device = Arc::new(MemoryDevice::new(4096));
        let verifier = Verifier::new(Target::uncached(device.clone()), false);
        let (mut old, mut new) = ([0; 100], [0; 100]);
        verifier.check(&old, 50).unwrap();
        assert!(verifier.check(&[1], 50).is_err());

        verifier.prepare_write(&mut old, 50);
        Target::uncached(device.clone()).write(&old, 50, Origin::default(), false).unwrap();
        verifier.prepare_write(&mut new, 50);
        verifier.check(&new, 50).unwrap();
        assert!(verifier.check(&old, 50).is_err());
        assert!(verifier.check_image(|| Ok(())).is_err());

        Target::uncached(device).write(&new, 50, Origin::default(), false).unwrap();
        verifier.check_image(|| Ok(())).unwrap();
    }
}
