//! The stored answers of one URL.
//!
//! The URL's key leads to an index. Each answer's key is a hash of the index's random edition, the
//! user, and the request headers that it varies on. So removing the index invalidates every user's
//! answers at once, with a store that is only a map.

use crate::entry::Entry;
use crate::identity::{self, Hash, Hasher, Site};
use crate::rules::storing::{self, Audience};
use crate::store::Contents;
use crate::{CacheBuilder, Record, StoreFuture, StoreKey};
use http::{HeaderMap, HeaderName};
use staunch_core::internal::Report;
use staunch_core::{Error, EventKind, Outcome, RequestHead};
use std::sync::Arc;
use std::time::Duration;

const STORE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(PartialEq)]
pub(crate) struct Index {
    edition: u128,
    pub(crate) vary: Vec<HeaderName>,
}

/// One request's view of its URL's answers.
pub(crate) struct Shelf {
    pub(crate) config: Arc<CacheBuilder>,
    pub(crate) site: Site,
    pub(crate) resource: Hash,
    pub(crate) user: Option<Hash>,
    /// The path that the inner service sees, where a router or a layer has changed it.
    rewritten: String,
    /// The index as it was before the request was sent.
    index: Option<Arc<Index>>,
}

impl Shelf {
    pub(crate) fn new(config: Arc<CacheBuilder>, request: RequestHead<'_>) -> Self {
        let site = Site::of(request);
        let resource = site.resource(identity::target(request));
        let user = identity::user(request, &config.credentials, config.user_key.as_ref());
        Self {
            config,
            site,
            resource,
            user,
            rewritten: identity::rewritten(request).into(),
            index: None,
        }
    }

    /// The answer that suits `request`, and its key. `may_store` says that a miss may bring one.
    pub(crate) async fn find(
        &mut self,
        request: &HeaderMap,
        may_store: bool,
    ) -> Option<(StoreKey, Arc<Entry>)> {
        self.index = self.read_index().await?;
        let Some(index) = &self.index else {
            if !may_store {
                return None;
            }
            // Written before the request is sent, so that an invalidation meanwhile has something to remove.
            let index = Arc::new(Index { edition: fastrand::u128(..), vary: Vec::new() });
            self.ask(
                self.config
                    .store
                    .0
                    .put(StoreKey(self.resource), Record(Contents::Index(index.clone()))),
            )
            .await?;
            self.index = Some(index);
            return None;
        };
        for audience in [Audience::SameUser, Audience::Everyone] {
            let key = self.key(index, audience, request);
            if let Some(Record(Contents::Entry(entry))) =
                self.ask(self.config.store.0.get(key)).await?
            {
                return Some((key, entry));
            }
        }
        None
    }

    /// Stores `entry`, unless the URL was invalidated while it was on its way.
    pub(crate) async fn keep(
        &self,
        entry: Arc<Entry>,
        audience: Audience,
        request: &HeaderMap,
    ) -> Option<()> {
        let (store, vary) = (&self.config.store.0, storing::vary(&entry.headers)?);
        let edition = self.index.as_ref()?.edition;
        let present = self.read_index().await?.filter(|present| present.edition == edition)?;
        let index = Arc::new(Index { edition, vary });
        self.ask(store.put(self.key(&index, audience, request), Record(Contents::Entry(entry))))
            .await?;
        if audience == Audience::Everyone {
            // This user's own answer is looked for first, and is now the older.
            self.forget(self.key(&index, Audience::SameUser, request)).await;
        }
        if present != index {
            self.ask(store.put(StoreKey(self.resource), Record(Contents::Index(index)))).await?;
        }
        Some(())
    }

    pub(crate) async fn forget(&self, key: StoreKey) {
        self.ask(self.config.store.0.remove(key)).await;
    }

    /// The outer `None` is a store that failed.
    async fn read_index(&self) -> Option<Option<Arc<Index>>> {
        let record = self.ask(self.config.store.0.get(StoreKey(self.resource))).await?;
        Some(if let Some(Record(Contents::Index(index))) = record { Some(index) } else { None })
    }

    fn key(&self, index: &Index, audience: Audience, request: &HeaderMap) -> StoreKey {
        let user: &[u8] = match (audience, &self.user) {
            (Audience::Everyone, _) => b"*",
            (Audience::SameUser, None) => b"",
            (Audience::SameUser, Some(user)) => user,
        };
        let hasher = Hasher::default()
            .field(self.resource)
            .field(index.edition.to_le_bytes())
            .field(user)
            .field(&self.rewritten);
        let varied = index.vary.iter().fold(hasher, |hasher, name| {
            let value = storing::normalised(request, name);
            hasher.field(name).field([u8::from(value.is_some())]).field(value.unwrap_or_default())
        });
        StoreKey(varied.finish())
    }

    async fn ask<T>(&self, operation: StoreFuture<'_, T>) -> Option<T> {
        ask(&self.config, operation).await
    }
}

/// Awaits the store, and reports its failure.
async fn ask<T>(config: &CacheBuilder, operation: StoreFuture<'_, T>) -> Option<T> {
    let result = tokio::time::timeout(STORE_TIMEOUT, operation).await;
    let error = match result.unwrap_or_else(|_| Err("the store took over a second".into())) {
        Ok(value) => return Some(value),
        Err(error) => Error::new(error),
    };
    config.emitter.emit(Report::new(EventKind::StoreFailed).outcome(Outcome::of_error(&error)));
    None
}

/// Invalidates a URL when dropped, for a write whose caller left before it knew the outcome.
pub(crate) struct Abandoned(pub(crate) Option<(Arc<CacheBuilder>, StoreKey)>);

impl Drop for Abandoned {
    fn drop(&mut self) {
        if let (Some((config, key)), Ok(runtime)) =
            (self.0.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(async move { ask(&config, config.store.0.remove(key)).await });
        }
    }
}
