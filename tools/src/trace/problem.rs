//! Why a line or a record cannot be understood.

use std::borrow::Cow;

use crate::support::text::printable;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Problem(pub(super) Cow<'static, str>);

impl Problem {
    #[cold]
    pub(super) fn expected(what: &str, found: &[u8]) -> Self {
        match found {
            [] => format!("expected {what}, found nothing").into(),
            _ => format!("expected {what}, found {}", excerpt(found)).into(),
        }
    }
}

impl<Text: Into<Cow<'static, str>>> From<Text> for Problem {
    #[cold]
    fn from(text: Text) -> Self {
        Self(text.into())
    }
}

/// The start of `text`, quoted, for a message.
pub(super) fn excerpt(text: &[u8]) -> String {
    let shown = String::from_utf8_lossy(&text[..text.len().min(60)]);
    format!("`{}{}`", printable(&shown), if text.len() > 60 { "..." } else { "" })
}
