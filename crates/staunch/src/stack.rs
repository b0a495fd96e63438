//! What the standard stacks share.

/// Implements `Service` for a newtype over a stack, whose name keeps compiler messages short.
macro_rules! delegate_service {
    ($name:ident<$($parameter:ident),+> => $stack:ty) => {
        impl<$($parameter),+, B> tower_service::Service<http::Request<B>> for $name<$($parameter),+>
        where
            $stack: tower_service::Service<http::Request<B>>,
        {
            type Response = <$stack as tower_service::Service<http::Request<B>>>::Response;
            type Error = <$stack as tower_service::Service<http::Request<B>>>::Error;
            type Future = <$stack as tower_service::Service<http::Request<B>>>::Future;

            #[inline]
            fn poll_ready(&mut self, cx: &mut std::task::Context<'_>) -> std::task::Poll<Result<(), Self::Error>> {
                self.0.poll_ready(cx)
            }

            #[inline]
            fn call(&mut self, request: http::Request<B>) -> Self::Future {
                self.0.call(request)
            }
        }
    };
}

/// A builder method that changes one part of a stack through that part's own builder.
macro_rules! part {
    ($(#[$doc:meta])* $part:ident: $builder:ty) => {
        $(#[$doc])*
        pub fn $part(mut self, change: impl FnOnce($builder) -> $builder) -> Self {
            self.$part = change(self.$part);
            self
        }
    };
}

/// `on_event` for a stack's builder.
macro_rules! on_event {
    ($($part:ident),+) => {
        /// Adds a listener to every part. A part that is replaced afterwards loses it.
        pub fn on_event(mut self, listener: impl Fn(&$crate::Event<'_>) + Send + Sync + 'static) -> Self {
            let listener = std::sync::Arc::new(listener);
            $(
                let shared = listener.clone();
                self.$part = self.$part.on_event(move |event| shared(event));
            )+
            self
        }
    };
}

/// One part in a stack's table of settings.
#[cfg(feature = "serde")]
pub(crate) type Part<B> = crate::settings::Switch<crate::settings::Patch<B>>;

/// The function for a part's key: a table changes that part, and `false` calls `off`.
#[cfg(feature = "serde")]
macro_rules! part_key {
    ($part:ident, $off:expr) => {
        |stack, part| part.set(stack, |stack, patch| stack.$part(|part| patch.apply(part)), $off)
    };
}

#[cfg(feature = "serde")]
pub(crate) use part_key;
pub(crate) use {delegate_service, on_event, part};
