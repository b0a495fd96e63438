//! The code in the README and the manual, as doctests.

#[doc = include_str!("../../README.md")]
struct Readme;
#[doc = include_str!("../../docs/recipes.md")]
struct Recipes;
#[doc = include_str!("../../docs/layer-order.md")]
struct LayerOrder;
#[doc = include_str!("../../docs/control.md")]
struct Control;
#[doc = include_str!("../../docs/clients.md")]
struct Clients;
#[doc = include_str!("../../docs/dead-letters.md")]
struct DeadLetters;
#[doc = include_str!("../../docs/health.md")]
struct Health;
#[doc = include_str!("../../docs/hedging.md")]
struct Hedging;
#[doc = include_str!("../../docs/idempotency.md")]
struct Idempotency;
#[doc = include_str!("../../docs/rate-limits.md")]
struct RateLimits;
#[doc = include_str!("../../docs/pacing.md")]
struct Pacing;
#[doc = include_str!("../../docs/redis.md")]
struct Redis;
#[doc = include_str!("../../docs/stores.md")]
struct Stores;
#[doc = include_str!("../../docs/shared-state.md")]
struct SharedState;
#[doc = include_str!("../../docs/outages.md")]
struct Outages;
#[doc = include_str!("../../docs/telemetry.md")]
struct Telemetry;
#[doc = include_str!("../../docs/troubleshooting.md")]
struct Troubleshooting;
