//! An object in the cache, behind other crates' traits. It needs the `embedded-io` or `embedded-sdmmc` feature.

#[cfg(feature = "embedded-sdmmc")]
mod blocks;
#[cfg(feature = "embedded-io")]
mod cursor;

#[cfg(feature = "embedded-sdmmc")]
pub use blocks::Blocks;
#[cfg(feature = "embedded-io")]
pub use cursor::{Cursor, CursorError};
