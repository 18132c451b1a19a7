//! How a cache that outlives its process recognises a device again.

/// What a device knows of itself. The texts mean nothing but are compared, and may be stored, so a
/// back end keeps their form from one release to the next.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// Stays the same all the device's life, and differs from that of any other device: a file's
    /// inode and birth time, say. `None` if the device cannot tell.
    pub id: Option<String>,
    /// Changes whenever anybody changes the contents: a file's change time, or an object's ETag.
    /// `None` if the device cannot tell.
    pub stamp: Option<String>,
}

impl Identity {
    /// Sets [`id`](Self::id).
    #[must_use]
    pub fn id(self, id: impl Into<String>) -> Self {
        Self { id: Some(id.into()), ..self }
    }

    /// Sets [`stamp`](Self::stamp).
    #[must_use]
    pub fn stamp(self, stamp: impl Into<String>) -> Self {
        Self { stamp: Some(stamp.into()), ..self }
    }
}
