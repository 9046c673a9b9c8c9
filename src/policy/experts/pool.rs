//! The policies that ACME can consult.

use crate::Footprint;
use crate::policy::parameters::Value;
use crate::policy::{self, Policy};

macro_rules! pool {
    ($($bit:literal $flag:ident $name:literal $policy:ident,)*) => {
        bitflags::bitflags! {
            /// A pool of experts for [`Acme`](super::Acme), each with its default parameters.
            #[derive(Clone, Copy, Debug, PartialEq, Eq)]
            pub struct Experts: u32 {$(
                #[doc = concat!("`", $name, "`")]
                const $flag = 1 << $bit;
            )*}
        }

        choice! {
            pub enum Expert, ExpertReplacer {$($policy,)*}
        }

        /// In the order of the flags' bits.
        pub(super) const POOL: &[(&str, Expert, Footprint)] =
            &[$(($name, Expert::$policy(policy::$policy::new()), policy::$policy::FOOTPRINT),)*];
    };
}

pool! {
    0 RANDOM "random" Random,
    1 FIFO "fifo" Fifo,
    2 LIFO "lifo" Lifo,
    3 LRU "lru" Lru,
    4 LFU "lfu" Lfu,
    5 LFUDA "lfuda" Lfuda,
    6 MFU "mfu" Mfu,
    7 MRU "mru" Mru,
    8 LIRS "lirs" Lirs,
    9 LRFU "lrfu" Lrfu,
    10 LRU_2 "lru-2" Lru2,
    11 SFIFO "sfifo" SFifo,
    12 TWO_Q "2q" TwoQ,
    13 W2R "w2r" W2r,
}

impl Experts {
    pub(super) fn members(self) -> impl Iterator<Item = (&'static str, Expert)> + Clone {
        let chosen = POOL.iter().enumerate().filter(move |(bit, _)| self.bits() >> bit & 1 == 1);
        chosen.map(|(_, &(name, expert, _))| (name, expert))
    }
}

impl Value for Experts {
    fn parse(text: &str) -> Option<Self> {
        if text == "all" {
            return Some(Self::all());
        }
        text.split('+').try_fold(Self::empty(), |pool, wanted| {
            let bit = POOL.iter().position(|(name, ..)| name.eq_ignore_ascii_case(wanted))?;
            Some(pool | Self::from_bits_retain(1 << bit))
        })
    }
}
