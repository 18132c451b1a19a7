//! The scratch image, and what each of its bytes ought to be.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::IMAGE_BYTES;
use super::disk::Disk;
use super::workload::Step;

/// The size of every request.
pub(super) const CHUNK: usize = 64 << 10;

pub(super) struct Image {
    path: PathBuf,
    /// How often each chunk has been written.
    versions: Vec<u32>,
    buffer: Vec<u8>,
}

impl Image {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        let versions = vec![0; IMAGE_BYTES as usize / CHUNK];
        let mut image = Self { path: path.to_owned(), versions, buffer: vec![0; CHUNK] };
        let mut file = File::create(path)?;
        for chunk in 0..image.versions.len() {
            image.fill_buffer(chunk);
            file.write_all(&image.buffer)?;
        }
        file.sync_all()?;
        Ok(image)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Every word differs from all others, here and in every other version.
    fn words(&self, chunk: usize) -> impl Iterator<Item = [u8; 8]> + use<> {
        let first = u64::from(self.versions[chunk]) << 40 | (chunk * CHUNK) as u64;
        (first..).map(|word| word.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes())
    }

    fn fill_buffer(&mut self, chunk: usize) {
        let words = self.words(chunk);
        self.buffer.as_chunks_mut().0.iter_mut().zip(words).for_each(|(place, word)| *place = word);
    }

    fn check_buffer(&self, chunk: usize) -> Result<()> {
        let is_right = self
            .buffer
            .as_chunks()
            .0
            .iter()
            .zip(self.words(chunk))
            .all(|(read, word)| *read == word);
        ensure!(is_right, "the {CHUNK} bytes at offset {} are not what was written", chunk * CHUNK);
        Ok(())
    }

    pub(super) fn apply(&mut self, step: Step, disk: &Disk) -> Result<()> {
        match step {
            Step::Read(chunk) => {
                disk.read(&mut self.buffer, (chunk * CHUNK) as u64)?;
                self.check_buffer(chunk)
            }
            Step::Write(chunk) => {
                self.versions[chunk] += 1;
                self.fill_buffer(chunk);
                disk.write(&self.buffer, (chunk * CHUNK) as u64)
            }
        }
    }

    pub(super) fn verify(mut self) -> Result<()> {
        let mut file = File::open(&self.path)?;
        (0..self.versions.len()).try_for_each(|chunk| {
            file.read_exact(&mut self.buffer)?;
            self.check_buffer(chunk)
        })
    }
}
