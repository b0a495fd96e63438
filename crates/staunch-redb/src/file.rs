//! The file: one page of our own, and then a redb database.
//!
//! Opening a database writes to it. The page in front says whose file this is and of what version,
//! so any other is refused before that. It also tells a creation that was cut off, which may start
//! again, from a store that was cut short.

use crate::OpenError;
use redb::backends::FileBackend;
use redb::{BackendError, Database, StorageBackend};
use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

const MAGIC: &[u8] = b"staunch store\n";
/// Covers this page, redb's own format, and all of [`layout`](crate::layout).
const VERSION: u8 = 1;
const PAGE: u64 = 4096;

/// The marks after the version. They differ in every byte, so that damage makes neither of the other.
const BEGUN: &[u8] = b"begun";
const READY: &[u8] = b"valid";

/// The file, locked until this is dropped.
pub(crate) struct StoreFile(File);

impl StoreFile {
    /// Opens and locks the file, and says whether its database is yet to be made.
    pub(crate) fn open(path: &Path) -> Result<(Self, bool), OpenError> {
        let io = |cause| OpenError::Io { path: path.into(), cause };
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.read(true).write(true).create(true).open(path).map_err(io)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => OpenError::Locked { path: path.into() },
            TryLockError::Error(cause) => io(cause),
        })?;
        let file = Self(file);
        let mut start = Vec::new();
        (&file.0).take(PAGE + 1).read_to_end(&mut start).map_err(io)?;
        let is_new = match start.strip_prefix(MAGIC) {
            None if start.is_empty() => true,
            None if !MAGIC.starts_with(&start) => {
                return Err(OpenError::Foreign { path: path.into() });
            }
            Some(&[version, ..]) if version != VERSION => {
                return Err(OpenError::UnknownVersion { path: path.into(), version });
            }
            Some([_, mark @ ..]) if mark.starts_with(BEGUN) => true,
            Some([_, mark @ ..]) if mark.starts_with(READY) && start.len() as u64 > PAGE => false,
            _ => {
                let cause = "its first page is incomplete, or nothing follows it".into();
                return Err(OpenError::Damaged { path: path.into(), cause });
            }
        };
        if is_new {
            file.begin(path).map_err(io)?;
        }
        Ok((file, is_new))
    }

    fn begin(&self, path: &Path) -> io::Result<()> {
        self.mark(BEGUN)?;
        self.0.set_len(PAGE)?;
        if cfg!(unix) {
            // A new file can vanish in a power cut until its directory is saved too.
            let path = path.canonicalize()?;
            File::open(path.parent().unwrap_or(&path))?.sync_all()?;
        }
        Ok(())
    }

    /// Records that the database has been made.
    pub(crate) fn finish(&self) -> io::Result<()> {
        self.mark(READY)
    }

    fn mark(&self, mark: &[u8]) -> io::Result<()> {
        (&self.0).rewind()?;
        (&self.0).write_all(&[MAGIC, &[VERSION], mark].concat())?;
        self.0.sync_data()
    }

    /// Opens the database, and repairs it if it was not closed.
    pub(crate) fn database(&self, cache_bytes: usize) -> Result<Database, redb::Error> {
        let rest = AfterFirstPage(FileBackend::new(self.0.try_clone()?));
        Ok(Database::builder().set_cache_size(cache_bytes).create_with_backend(rest)?)
    }
}

impl Drop for StoreFile {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is being started shares the descriptor.
        let _ = self.0.unlock();
    }
}

#[derive(Debug)]
struct AfterFirstPage(FileBackend);

impl StorageBackend for AfterFirstPage {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.len()?.saturating_sub(PAGE))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset.saturating_add(PAGE), out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.set_len(len.saturating_add(PAGE))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset.saturating_add(PAGE), data)
    }
}
