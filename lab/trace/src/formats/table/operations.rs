//! What the word in a column of operations does to a page.

use crate::formats::fields::{parse_read_or_write, parse_rwbs, quoted};

/// Whether an operation writes. `None` moves no data, as a flush or a discard.
pub type Effect = Option<bool>;

/// Words between commas, in any letter case.
#[derive(Clone, Copy)]
pub struct Codes {
    pub reads: &'static str,
    pub writes: &'static str,
    pub neither: &'static str,
}

/// Those of memcached, CacheLib, SQL and processors, and SCSI's opcodes.
const USUAL: Codes = Codes {
    reads: "rd,get,gets,get_lease,load,l,select,08,28,88,a8",
    writes: "wr,set,set_lease,put,add,replace,cas,append,prepend,incr,decr,delete,del,store,s,\
             insert,update,0a,2a,8a,aa",
    neither: "",
};
const BLOCK_LAYER: Codes = Codes { reads: "", writes: "", neither: "flush,sync,discard,trim" };

/// A trace has few operations, so each is looked up once.
const REMEMBERED: usize = 32;

pub enum Vocabulary {
    /// The usual words, and for a table of block requests the kernel's flags.
    Usual {
        has_extents: bool,
    },
    Format(Codes),
    /// The user's list of those that write.
    Writes(Vec<String>),
}

pub struct Operations {
    vocabulary: Vocabulary,
    seen: Vec<(Vec<u8>, Effect)>,
}

impl Operations {
    pub fn new(vocabulary: Vocabulary) -> Self {
        Self { vocabulary, seen: Vec::new() }
    }

    #[inline]
    pub fn effect(&mut self, word: &[u8]) -> Result<Effect, String> {
        match self.seen.iter().find(|(seen, _)| seen.iter().eq(word)) {
            Some(&(_, effect)) => Ok(effect),
            None => self.learn(word),
        }
    }

    #[cold]
    fn learn(&mut self, word: &[u8]) -> Result<Effect, String> {
        let effect = self.vocabulary.look_up(word).ok_or_else(|| {
            let cause = match word {
                [] => "the operation is missing".into(),
                _ => format!("the operation {} is neither a read nor a write", quoted(word)),
            };
            format!("{cause}; list those that write with --write-ops, or use --op-column none")
        })?;
        if self.seen.len() < REMEMBERED {
            self.seen.push((word.into(), effect));
        }
        Ok(effect)
    }
}

impl Vocabulary {
    pub fn look_up(&self, word: &[u8]) -> Option<Effect> {
        match self {
            Self::Writes(words) => {
                Some(Some(words.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(word))))
            }
            Self::Format(codes) => codes.look_up(word),
            Self::Usual { has_extents } => {
                let code = word.strip_prefix(b"0x").or(word.strip_prefix(b"0X")).unwrap_or(word);
                let of_a_disk = || BLOCK_LAYER.look_up(word).or_else(|| parse_rwbs(word));
                (parse_read_or_write(word).map(Some))
                    .or_else(|| USUAL.look_up(code))
                    .or_else(|| of_a_disk().filter(|effect| *has_extents || effect.is_some()))
            }
        }
    }
}

impl Codes {
    fn look_up(&self, word: &[u8]) -> Option<Effect> {
        // As a data frame writes a number.
        let word = word.strip_suffix(b".0").unwrap_or(word);
        let has = |list: &str| {
            !list.is_empty()
                && list.split(',').any(|code| code.as_bytes().eq_ignore_ascii_case(word))
        };
        let effects = [(self.reads, Some(false)), (self.writes, Some(true)), (self.neither, None)];
        effects.into_iter().find(|(list, _)| has(list)).map(|(_, effect)| effect)
    }
}
