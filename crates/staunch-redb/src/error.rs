//! Why a file could not be opened.

use staunch_core::{BoxError, ConfigError};
use std::path::{Path, PathBuf};
use std::{fmt, io};

/// Why a [`RedbStore`](crate::RedbStore) could not be opened.
#[derive(Debug)]
#[non_exhaustive]
pub enum OpenError {
    /// A setting is not valid.
    Config(ConfigError),
    /// Another store has the file open, in this process or another.
    #[non_exhaustive]
    Locked {
        /// The file.
        path: PathBuf,
    },
    /// The file holds something other than a store. It is left as it is.
    #[non_exhaustive]
    Foreign {
        /// The file.
        path: PathBuf,
    },
    /// The file's layout is of a version that this release does not know. It is left as it is.
    #[non_exhaustive]
    UnknownVersion {
        /// The file.
        path: PathBuf,
        /// Its version.
        version: u8,
    },
    /// The file was cut short, or is otherwise not as it was written.
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What was found.
        cause: BoxError,
    },
    /// The file could not be created, read or written.
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

impl OpenError {
    pub(crate) fn of_database(path: &Path, error: redb::Error) -> Self {
        let path = path.to_owned();
        match error {
            redb::Error::Io(cause) if cause.raw_os_error().is_some() => Self::Io { path, cause },
            other => Self::Damaged { path, cause: other.into() },
        }
    }
}

impl fmt::Display for OpenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config(error) => error.fmt(f),
            Self::Locked { path } => {
                write!(f, "{path:?} is already open, here or in another process")
            }
            Self::Foreign { path } => write!(f, "{path:?} is not a staunch store"),
            Self::UnknownVersion { path, version } => {
                write!(
                    f,
                    "{path:?} is a store of version {version}, which this release cannot read"
                )
            }
            Self::Damaged { path, .. } => write!(f, "{path:?} is cut short or damaged"),
            Self::Io { path, .. } => write!(f, "{path:?} cannot be opened"),
        }
    }
}

impl std::error::Error for OpenError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Damaged { cause, .. } => Some(&**cause),
            Self::Io { cause, .. } => Some(cause),
            _ => None,
        }
    }
}
