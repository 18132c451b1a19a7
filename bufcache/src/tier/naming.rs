//! Which label belongs to an origin. Disks come in any order, and may have moved or been renamed.
//!
//! This only proposes a label. The origin must then pass the same checks as any other.

use std::cmp::Reverse;
use std::path::Path;

use bufcache_blockdev::OpenOptions;

use super::format::Label;
use super::mark::Mark;
use super::store::{Claim, Table};
use crate::policy::DiskId;

/// What tells an origin from others.
pub(super) struct Clues<'c> {
    /// The digests of its id, and of its path or address.
    pub(super) id: Option<u64>,
    pub(super) address: Option<u64>,
    pub(super) mark: Option<&'c Mark>,
    /// What the user calls it, or nothing.
    pub(super) name: &'c str,
}

impl Clues<'_> {
    /// The labels that may be its own, the likeliest first.
    pub(super) fn candidates(&self, table: &Table) -> Vec<DiskId> {
        let mut fitting: Vec<_> =
            table.labels.iter().filter(|(_, label)| self.likeness(label).contains(&true)).collect();
        fitting.sort_by_key(|(_, label)| (self.rules_out(label), Reverse(self.likeness(label))));
        fitting.into_iter().map(|(&disk, _)| disk).collect()
    }

    /// Whether the ids say that `label` is another disk's, whatever its name.
    fn rules_out(&self, label: &Label) -> bool {
        self.id != label.origin_id && !self.mark.is_some_and(|it| it.is_of(label))
    }

    /// Whether both have names, and different ones.
    pub(super) fn has_other_name_than(&self, label: &Label) -> bool {
        !self.name.is_empty() && !label.name.is_empty() && self.name != label.name
    }

    pub(super) fn has_address_of(&self, label: &Label) -> bool {
        self.address.is_some() && self.address == label.address
    }

    /// Whether nothing but a name or an address speaks for either of them. Two such labels may be of
    /// one origin, so that writing through the one makes the other stale.
    pub(super) fn is_vague(&self, label: &Label) -> bool {
        self.id.is_none()
            && label.origin_id.is_none()
            && !self.mark.is_some_and(|it| it.is_of(label))
    }

    pub(super) fn has_name_of(&self, claim: &Claim) -> bool {
        !self.name.is_empty() && self.name == claim.name
    }

    pub(super) fn has_origin_of(&self, claim: &Claim) -> bool {
        self.address.is_some() && claim.place == (self.address, self.id)
    }

    /// The clues that fit, the weightiest first.
    fn likeness(&self, label: &Label) -> [bool; 4] {
        // Overlays on one base have its address, and ids of their own.
        let can_use_address = (self.id, label.origin_id) == (None, None)
            || (self.name.is_empty() && label.name.is_empty());
        [
            self.id.is_some() && self.id == label.origin_id,
            self.mark.is_some_and(|mark| mark.is_of(label)),
            !self.name.is_empty() && self.name == label.name,
            can_use_address && self.has_address_of(label),
        ]
    }
}

/// A name that still finds the origin from another folder, less any password, key or signature.
pub(super) fn public_name(origin: &Path) -> String {
    if !OpenOptions::is_remote(origin) {
        return std::path::absolute(origin).as_deref().unwrap_or(origin).display().to_string();
    }
    let address = origin.to_string_lossy();
    match address.split_once("://") {
        Some((scheme, _)) if scheme.starts_with("nbd") => address.into_owned(),
        Some((scheme, rest)) => {
            let rest = rest.split('?').next().unwrap_or(rest);
            let host_end = rest.find('/').unwrap_or(rest.len());
            format!("{scheme}://{}", &rest[rest[..host_end].rfind('@').map_or(0, |at| at + 1)..])
        }
        None => address.splitn(3, ':').take(2).collect::<Vec<_>>().join(":"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_name_of_an_origin_holds_no_secret() {
        let public = |name| public_name(Path::new(name));
        assert_eq!(public("rbd:pool/image:id=me:key=secret"), "rbd:pool/image");
        assert_eq!(public("nbd+unix:///?socket=/run/s"), "nbd+unix:///?socket=/run/s");
        assert!(Path::new(&public("disk.img")).is_absolute());
    }
}
