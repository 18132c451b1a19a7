//! The write-ahead log. A record's sequence number is its offset in the file.
//!
//! The file begins with the offset at which a recovery starts. A record is its length, its checksum
//! and its body. What lies before the start is punched out, so the file takes little room.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use bufcache::Cache;

/// The offset of the first record, and the step by which the file grows.
const STEP: u64 = 4096;
const HEADER: u64 = 16;

pub fn number_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().expect("it has 8 bytes"))
}

/// One thread appends, and any may flush.
pub struct Log {
    file: Cache,
    end: AtomicU64,
    durable: AtomicU64,
}

impl Log {
    pub fn new(file: Cache) -> Self {
        Self { file, end: AtomicU64::new(0), durable: AtomicU64::new(0) }
    }

    /// Hands each whole record since the last checkpoint to `redo`, and cuts off what follows them.
    pub fn replay(&self, mut redo: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<()> {
        // After a crash of the process, what is about to be read may not be durable yet.
        self.file.flush()?;
        self.durable.store(u64::MAX, SeqCst);
        let mut lsn = self.read(0, 8)?.map_or(0, |start| number_at(&start, 0)).max(STEP);
        while let Some(body) = self.record_at(lsn)? {
            redo(lsn, &body)?;
            lsn += HEADER + body.len() as u64;
        }
        // A record that survived beyond a torn one must not be taken for a later one.
        self.file.set_size(lsn)?;
        self.file.flush()?;
        self.end.store(lsn, SeqCst);
        self.durable.store(lsn, SeqCst);
        Ok(())
    }

    fn record_at(&self, lsn: u64) -> io::Result<Option<Vec<u8>>> {
        let Some(header) = self.read(lsn, HEADER)? else { return Ok(None) };
        let is_whole = |body: &Vec<u8>| {
            !body.is_empty() && number_at(&header, 8) == crc32fast::hash(body).into()
        };
        Ok(self.read(lsn + HEADER, number_at(&header, 0))?.filter(is_whole))
    }

    fn read(&self, offset: u64, length: u64) -> io::Result<Option<Vec<u8>>> {
        if offset.saturating_add(length) > self.file.size() {
            return Ok(None);
        }
        let mut bytes = vec![0; length as usize];
        self.file.read_at(&mut bytes, offset)?;
        Ok(Some(bytes))
    }

    /// Returns the record's number. It is not durable yet.
    pub fn append(&self, body: &[u8]) -> io::Result<u64> {
        let header = [body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes);
        let (lsn, record) = (self.end(), [header.as_flattened(), body].concat());
        let end = lsn + record.len() as u64;
        if end > self.file.size() {
            self.file.set_size(end.next_multiple_of(STEP))?;
        }
        self.file.write_at(&record, lsn)?;
        self.end.store(end, SeqCst);
        Ok(lsn)
    }

    pub fn end(&self) -> u64 {
        self.end.load(SeqCst)
    }

    /// Makes the record at `lsn` durable, and all before it.
    pub fn flush_past(&self, lsn: u64) -> io::Result<()> {
        if self.durable.load(SeqCst) <= lsn {
            let end = self.end();
            self.file.flush()?;
            self.durable.fetch_max(end, SeqCst);
        }
        Ok(())
    }

    /// Says that no recovery needs the records before `lsn`.
    pub fn start_at(&self, lsn: u64) -> io::Result<()> {
        self.file.write_at(&lsn.to_le_bytes(), 0)?;
        self.file.flush()?;
        Ok(self.file.discard(STEP, lsn / STEP * STEP - STEP)?)
    }
}
