//! The state machine under every API. It never sleeps and does no I/O.
//!
//! It has three layers, and each imports only those before it:
//!
//! 1. `parts` own the state under the lock. A `turn` holds them all, and has no logic of its own.
//! 2. `ops` are functions of a turn, and the only code that sees several parts. Work that takes many
//!    turns is an [`Operation`], which answers each with the [`Step`] that its caller must take.
//! 3. `lock` gives out the turns. `hit`, `claim`, `miss` and `runner` use it for the executors in `cache`.
//!
//! Whatever the engine hands out rolls back when it is dropped. `docs/design.md` has the rules that the
//! code cites, and follows one miss through the layers.

mod attach;
mod call;
mod claim;
mod footprint;
mod hit;
mod lock;
mod miss;
pub(crate) mod ops;
mod parts;
mod port;
mod runner;
mod stats;
mod tuning;
mod turn;

pub(crate) use attach::attach_queue;
pub(crate) use call::{Operation, Step};
pub(crate) use claim::Claim;
pub(crate) use lock::Engine;
pub(crate) use miss::UsualLoad;
pub(crate) use parts::{Access, Kind, MappingHooks, Place, Record, Revoke};
pub(crate) use parts::{Anonymous, Home, Owner, Source, ZEROS, key_of};
pub use parts::{Mappings, Unmapped, Usage};
pub(crate) use runner::Runner;
pub use stats::{FrameInfo, Stats};
pub(crate) use tuning::{IS_COMPACT, MAX_RUN, STRIDE};
pub(crate) use turn::{Settings, Turn, keep_usage};
