//! Finds the first few origins with no lock and no hashing. Most clients have no others.

use super::Entry;
use http::Uri;
use std::sync::{Arc, OnceLock, Weak};

const SHORTCUTS: usize = 4;

pub(super) struct Shortcuts<T>([OnceLock<Shortcut<T>>; SHORTCUTS]);

/// One spelling of an origin. It does not keep its entry from eviction.
struct Shortcut<T> {
    scheme: Box<str>,
    authority: Box<str>,
    entry: Weak<Entry<T>>,
}

impl<T> Shortcuts<T> {
    pub(super) fn new() -> Self {
        Self([const { OnceLock::new() }; SHORTCUTS])
    }

    #[inline]
    pub(super) fn get(&self, uri: &Uri) -> Option<Arc<Entry<T>>> {
        let (scheme, authority) = (uri.scheme_str()?, uri.authority()?.as_str());
        let mut known = self.0.iter().map_while(OnceLock::get);
        known
            .find(|shortcut| *shortcut.authority == *authority && *shortcut.scheme == *scheme)?
            .entry
            .upgrade()
    }

    /// Remembers `entry`, if there is room.
    pub(super) fn offer(&self, uri: &Uri, entry: &Arc<Entry<T>>) {
        if let Some(free) = self.0.iter().find(|slot| slot.get().is_none())
            && let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority())
        {
            free.get_or_init(|| Shortcut {
                scheme: scheme.into(),
                authority: authority.as_str().into(),
                entry: Arc::downgrade(entry),
            });
        }
    }
}
