//! Chooses the part of an image that is to be mounted.

use anyhow::{Result, anyhow, bail};
use bufcache::Cache;

use super::partitions::{self, Partition};
use super::probe::{self, Content};
use super::superblock::Superblock;
use crate::support::output::Table;
use crate::support::text;

/// Where the descriptors of ISO 9660 begin. A hybrid image has a partition that starts no later.
const ISO_DESCRIPTORS: u64 = 0x8000;

/// What the user has said about where the file system is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Selection {
    /// The image is taken to begin here, and a partition table is looked for here.
    pub offset: u64,
    pub size_limit: Option<u64>,
    pub partition: Option<u32>,
}

/// A partition or a whole image, with what it holds.
#[derive(Debug)]
pub struct Volume {
    pub offset: u64,
    /// The bytes that are there. A partition may claim more.
    pub length: u64,
    pub(super) partition: Option<Partition>,
    pub(super) content: Content,
    pub(super) superblock: Superblock,
}

/// A volume, and what the user should hear about those that were passed over.
#[derive(Debug)]
pub struct Choice {
    pub volume: Volume,
    pub(super) remarks: Vec<String>,
}

/// Finds the partition that is wanted, or else the only file system.
pub fn choose(cache: &Cache, selection: Selection) -> Result<Choice> {
    let Selection { offset, size_limit, partition: wanted } = selection;
    let Some(rest) = cache.size().checked_sub(offset).filter(|&rest| rest > 0) else {
        bail!("it has {} bytes, so offset={offset} is past its end", cache.size());
    };
    let whole = Volume::read(cache, offset, rest.min(size_limit.unwrap_or(rest)), None)?;

    // An old superblock can outlive partitioning, so the table wins if it leads to anything.
    let is_unknown = whole.content == Content::Unknown;
    let table = match survey(cache, &whole) {
        Ok(table) if is_unknown || wanted.is_some() => table,
        Ok(table) if table.iter().any(Volume::is_inner) && !is_hybrid(&whole, &table) => table,
        Err(error) if is_unknown => return Err(error),
        _ => Vec::new(),
    };
    match (table.is_empty(), wanted) {
        (true, Some(_)) => bail!("it has no partition table; leave out --partition"),
        (true, None) => Ok(Choice { volume: whole, remarks: Vec::new() }),
        (false, _) => pick(table, wanted),
    }
}

/// Whether it is a disc image whose partitions are there only to let a USB stick boot.
fn is_hybrid(whole: &Volume, table: &[Volume]) -> bool {
    whole.content == Content::FileSystem("iso9660")
        && table.iter().any(|volume| volume.offset - whole.offset <= ISO_DESCRIPTORS)
}

/// An MBR does not tell the size of its sectors, so the reading that finds the most is taken.
fn survey(cache: &Cache, whole: &Volume) -> Result<Vec<Volume>> {
    let volume = |partition: Partition| {
        let start = partition.offset.min(whole.length);
        let length = partition.length.min(whole.length - start);
        Volume::read(cache, whole.offset + start, length, Some(partition))
    };
    let score = |table: &[Volume]| {
        let is_known =
            |volume: &&Volume| volume.content != Content::Unknown && !volume.superblock.is_backup;
        let known = || table.iter().filter(is_known);
        (known().count(), known().filter(|volume| volume.shortfall().is_none()).count())
    };
    let mut best = Vec::new();
    for reading in partitions::readings(cache, whole.offset, whole.length)? {
        let table = reading.into_iter().map(volume).collect::<Result<Vec<_>>>()?;
        if best.is_empty() || score(&table) > score(&best) {
            best = table;
        }
    }
    Ok(best)
}

fn pick(mut table: Vec<Volume>, wanted: Option<u32>) -> Result<Choice> {
    let is_wanted = |volume: &Volume| match wanted {
        Some(number) => volume.partition.as_ref().is_some_and(|found| found.number == number),
        None => table.len() == 1 || matches!(volume.content, Content::FileSystem(_)),
    };
    let places: Vec<_> = (0..table.len()).filter(|&place| is_wanted(&table[place])).collect();
    let volume = match (&places[..], wanted) {
        (&[place], _) => table.remove(place),
        (_, Some(number)) => return Err(listed(&format!("it has no partition {number}"), &table)),
        ([], None) => return Err(listed("no file system was found in its partitions", &table)),
        (_, None) => {
            let choose = "it holds several file systems; choose one with --partition N";
            return Err(listed(choose, &table));
        }
    };
    if volume.length == 0 {
        bail!(volume.remark().unwrap_or_default());
    }
    let remarks = table.iter().filter(|_| wanted.is_none()).filter_map(Volume::remark).collect();
    Ok(Choice { volume, remarks })
}

fn listed(complaint: &str, volumes: &[Volume]) -> anyhow::Error {
    let mut table = Table::new(4, ["  partition", "size", "content", "name"]);
    for volume in volumes {
        if let Some(Partition { number, length, name, .. }) = &volume.partition {
            table.row([&format!("  {number}"), &text::bytes(*length), volume.content.name(), name]);
        }
    }
    let remarks: String = volumes.iter().filter_map(Volume::remark).map(|r| r + "\n").collect();
    anyhow!("{complaint}:\n{}\n{remarks}", table.to_string().trim_end())
}

impl Volume {
    fn read(cache: &Cache, offset: u64, length: u64, partition: Option<Partition>) -> Result<Self> {
        let head = probe::head(cache, offset, length)?;
        let content = Content::of(&head);
        let superblock = Superblock::read(content.name(), &head);
        Ok(Self { offset, length, partition, content, superblock })
    }

    fn is_inner(&self) -> bool {
        self.partition.as_ref().is_some_and(|partition| partition.offset > 0)
            && self.content != Content::Unknown
    }

    /// How a sentence about it begins.
    pub(super) fn subject(&self) -> String {
        match (&self.partition, self.offset) {
            (Some(partition), _) => format!("partition {}", partition.number),
            (None, 0) => "it".to_owned(),
            (None, offset) => format!("the part from offset {offset}"),
        }
    }

    /// Says so if the file system is larger than the bytes that are there.
    pub(super) fn shortfall(&self) -> Option<String> {
        (self.superblock.size > self.length).then(|| {
            format!(
                "{} is cut short: its {} file system has {} bytes, and only {} are there",
                self.subject(),
                self.content.name(),
                text::count(self.superblock.size),
                text::count(self.length)
            )
        })
    }

    /// Why it cannot be mounted and what to do, if it may hold files all the same.
    pub(super) fn remark(&self) -> Option<String> {
        let Self { offset, length, .. } = self;
        let subject = self.subject();
        let is_cut = self.partition.as_ref().is_some_and(|partition| partition.length > *length);
        match self.content {
            Content::Layer(name, command) => Some(format!(
                "{subject} holds {name}, not a file system. To open it, mount the image with --raw, \
                 get a DEVICE from `losetup --find --show --offset {offset} --sizelimit {length} \
                 DIR/disk`, and run `{command}`"
            )),
            Content::Packed(advice) => Some(format!("{subject} {advice}")),
            Content::Unknown if is_cut => Some(format!(
                "{subject} reaches past the end of the image, which is cut short; copy or download \
                 it again"
            )),
            _ => None,
        }
    }
}
