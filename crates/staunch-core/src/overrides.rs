//! Settings for one request.

use crate::error::ErrorExt;
use crate::event::Emitter;
use crate::{ConfigError, Error, ErrorKind};
use http::Extensions;
use std::sync::Arc;

/// A request extension that changes a layer's settings for that request alone.
///
/// Each layer's `overriding` makes one from a function over its builder, so every setting has the
/// same name in both places. The state of the layer stays shared, and so do the settings that shape
/// it; each `overriding` says which those are.
///
/// A wrong setting fails the request
/// with [`ErrorKind::Config`] before anything is sent.
pub struct Override<B>(Vec<Change<B>>);

#[derive(Clone)]
struct Change<B> {
    layer: Option<Arc<str>>,
    change: Arc<dyn Fn(B) -> B + Send + Sync>,
}

crate::opaque_debug!(Override<B>);

impl<B: Clone> Clone for Override<B> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<B> Override<B> {
    /// Applies this only to layers with the given name, not to all of their kind.
    #[must_use]
    pub fn only(mut self, layer: &str) -> Self {
        self.0.iter_mut().for_each(|change| change.layer = Some(layer.into()));
        self
    }

    /// Applies this, and then `other`. A request holds one override for each kind of layer.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

/// Makes an [`Override`].
pub fn overriding<B>(change: impl Fn(B) -> B + Send + Sync + 'static) -> Override<B> {
    Override(vec![Change { layer: None, change: Arc::new(change) }])
}

/// The settings of a layer: its builder.
pub trait Settings: Clone + 'static {
    /// The layer's name and listeners.
    fn emitter(&self) -> &Emitter;

    /// Rejects a wrong setting.
    fn check(&self) -> Result<(), ConfigError>;

    /// These settings as a request with `extensions` overrides them, if it does.
    #[inline]
    fn overridden(&self, extensions: &Extensions) -> Result<Option<Arc<Self>>, Error> {
        if extensions.is_empty() { Ok(None) } else { apply(self, extensions) }
    }
}

#[inline(never)]
fn apply<B: Settings>(settings: &B, extensions: &Extensions) -> Result<Option<Arc<B>>, Error> {
    let name = settings.emitter().name();
    let changes = extensions.get::<Override<B>>().into_iter().flat_map(|changes| &changes.0);
    let mut changes =
        changes.filter(|change| change.layer.as_ref().is_none_or(|layer| layer == name)).peekable();
    if changes.peek().is_none() {
        return Ok(None);
    }
    let changed = changes.fold(settings.clone(), |settings, change| (change.change)(settings));
    changed.check().map_err(|wrong| misconfigured(wrong, settings.emitter()))?;
    Ok(Some(Arc::new(changed)))
}

/// The error of a request whose own settings are wrong.
#[cold]
pub fn misconfigured(wrong: ConfigError, emitter: &Emitter) -> Error {
    Error::new(wrong).of_kind(ErrorKind::Config).in_layer(emitter.name())
}
