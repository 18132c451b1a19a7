//! Chooses the part of an image that is to be mounted.

use anyhow::{Context, Result, anyhow, bail};
use bufcache::Cache;

use super::partitions::{self, Partition};
use super::probe::{self, Content};
use crate::support::output::Table;
use crate::support::text;

/// A file system inside an image.
#[derive(Debug)]
pub struct Volume {
    pub offset: u64,
    pub length: u64,
    pub(super) kind: String,
}

/// Finds the file system in partition `wanted`, or else the only one. A `kind` overrides detection.
pub fn choose(cache: &Cache, wanted: Option<u32>, kind: Option<&str>) -> Result<Volume> {
    let whole = probe::content(cache, 0, cache.size())?;
    // An old superblock can outlive partitioning, so the table wins if it leads to anything.
    let table = match survey(cache) {
        Ok(table) if whole.is_none() || wanted.is_some() || table.iter().any(is_inner) => table,
        Err(error) if whole.is_none() => return Err(error),
        _ => Vec::new(),
    };
    if table.is_empty() {
        if wanted.is_some() {
            bail!("it has no partition table; leave out --partition");
        }
        return volume(0, cache.size(), whole, kind);
    }

    let (partition, content) = pick(&table, wanted)?;
    let Partition { number, offset, length, .. } = *partition;
    if offset.saturating_add(length) > cache.size() {
        bail!("partition {number} reaches past its end; was the image cut short?");
    }
    volume(offset, length, *content, kind).with_context(|| format!("partition {number}"))
}

type Surveyed = (Partition, Option<Content>);

fn is_inner((partition, content): &Surveyed) -> bool {
    partition.offset > 0 && content.is_some()
}

fn survey(cache: &Cache) -> Result<Vec<Surveyed>> {
    let with_content = |partition: Partition| {
        let content = probe::content(cache, partition.offset, partition.length)?;
        Ok((partition, content))
    };
    partitions::list(cache)?.into_iter().map(with_content).collect()
}

fn pick(table: &[Surveyed], wanted: Option<u32>) -> Result<&Surveyed> {
    if let Some(number) = wanted {
        let found = table.iter().find(|(partition, _)| partition.number == number);
        return found.ok_or_else(|| {
            anyhow!("it has no partition {number}, only these:\n{}", listing(table))
        });
    }
    let mountable: Vec<_> =
        table.iter().filter(|p| matches!(p.1, Some(Content::FileSystem(_)))).collect();
    match (&mountable[..], table) {
        (&[only], _) | ([], [only]) => Ok(only),
        ([], _) => bail!(
            "no file system was found in its partitions; use --raw to make one:\n{}",
            listing(table)
        ),
        _ => bail!(
            "it holds several file systems; choose one with --partition N:\n{}",
            listing(table)
        ),
    }
}

fn volume(
    offset: u64,
    length: u64,
    content: Option<Content>,
    kind: Option<&str>,
) -> Result<Volume> {
    let kind = match (kind, content) {
        (Some(kind), _) | (None, Some(Content::FileSystem(kind))) => kind.to_owned(),
        (None, Some(Content::Other(what))) => {
            bail!(
                "it holds {what}, not a file system; use --raw, and open DIR/disk with its own tools"
            )
        }
        (None, None) => bail!(
            "no file system was found; make one with mkfs.ext4, name an unusual one with --type, \
             or use --raw for the bare bytes"
        ),
    };
    Ok(Volume { offset, length, kind })
}

fn listing(partitions: &[Surveyed]) -> Table {
    let mut table = Table::new(4, ["  partition", "size", "content", "name"]);
    for (partition, content) in partitions {
        let content =
            content.map_or("unknown", |(Content::FileSystem(name) | Content::Other(name))| name);
        let (number, size) = (format!("  {}", partition.number), text::bytes(partition.length));
        table.row([&number, &size, content, &partition.name]);
    }
    table
}
