//! Looks at a cache, and empties it.

use crate::identity::Site;
use crate::{CacheLayer, StoreKey};
use http::Uri;
use staunch_core::Error;

/// A cloneable handle to a cache.
#[derive(Clone, Debug)]
pub struct CacheHandle(pub(crate) CacheLayer);

/// How the requests that a cache could answer were answered, since it was built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheCounts {
    /// With a fresh answer.
    pub hits: u64,
    /// With a stale one.
    pub stale: u64,
    /// With one that the upstream confirmed.
    pub revalidated: u64,
    /// By the upstream.
    pub misses: u64,
}

impl CacheHandle {
    /// Forgets every user's answers for `uri`. On a server, give it the host that callers use.
    ///
    /// The error is the store's.
    pub async fn invalidate(&self, uri: &Uri) -> Result<(), Error> {
        for site in Site::all_of(uri) {
            self.0.config.store.0.remove(StoreKey(site.resource(uri))).await.map_err(Error::new)?;
        }
        Ok(())
    }

    /// Forgets everything in the layer's store. The error is the store's.
    pub async fn clear(&self) -> Result<(), Error> {
        self.0.config.store.0.clear().await.map_err(Error::new)
    }

    /// The counts so far.
    pub fn counts(&self) -> CacheCounts {
        self.0.activity.counts()
    }
}
