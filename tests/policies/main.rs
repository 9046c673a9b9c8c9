//! The replacement policies, against naive models, independent counts and the conformance suite.

mod adaptive;
mod aging;
mod batches;
mod bounds;
mod catalogue;
mod conformance;
mod experts;
mod libcachesim;
mod models;
mod picks;
mod published;
mod support;
mod tuning;
mod wsclock;
