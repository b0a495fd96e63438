//! Why a record could not be read or written.

use crate::error::ErrorExt;
use crate::{BoxError, Error, ErrorKind};
use std::fmt;

/// The cause of an error of the kind [`ErrorKind::Store`], for [`Error::find`].
#[derive(Debug)]
#[non_exhaustive]
pub enum StoreError {
    /// The store failed, or did not answer in time. A write may have taken effect.
    Unavailable(BoxError),
    /// The store is at its limit.
    Full,
    /// A record was written in a version that this release does not know. It is left as it is.
    #[non_exhaustive]
    UnknownVersion {
        /// What kind of record it is.
        format: &'static str,
        /// Its version.
        version: u8,
    },
    /// A record is not as it was written. It is left as it is.
    #[non_exhaustive]
    Damaged {
        /// What kind of record it should be.
        format: &'static str,
    },
}

impl StoreError {
    /// Says that a record of this kind is damaged.
    pub fn damaged(format: &'static str) -> Self {
        Self::Damaged { format }
    }

    /// Says that a record of this kind has an unknown version.
    pub fn unknown_version(format: &'static str, version: u8) -> Self {
        Self::UnknownVersion { format, version }
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unavailable(_) => f.write_str("it is unavailable"),
            Self::Full => f.write_str("it is full"),
            Self::UnknownVersion { format, version } => {
                write!(f, "the {format} is of version {version}, which this release cannot read")
            }
            Self::Damaged { format } => write!(f, "the {format} is damaged"),
        }
    }
}

impl std::error::Error for StoreError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        if let Self::Unavailable(cause) = self { Some(&**cause) } else { None }
    }
}

impl From<StoreError> for Error {
    fn from(cause: StoreError) -> Self {
        Self::new(cause).of_kind(ErrorKind::Store)
    }
}
