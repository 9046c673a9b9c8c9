//! What the word in a column of operations does to a page.

use crate::formats::fields::{parse_number, parse_read_or_write, parse_rwbs, quoted};

/// Whether an operation writes. `None` moves no data, as a flush or a discard.
pub type Effect = Option<bool>;

#[derive(Clone, Copy)]
pub enum Codes {
    /// Words between commas, in any letter case.
    Words { reads: &'static str, writes: &'static str, neither: &'static str },
    /// Flags in hexadecimal, whose lowest bit says read.
    ReadBit,
}

/// Those of memcached, CacheLib, SQL and processors, and SCSI's opcodes.
const USUAL: Codes = Codes::Words {
    reads: "rd,get,gets,get_lease,load,l,select,08,28,88,a8",
    writes: "wr,set,set_lease,put,add,replace,cas,append,prepend,incr,decr,delete,del,store,s,\
             insert,update,0a,2a,8a,aa",
    neither: "",
};
const BLOCK_LAYER: Codes =
    Codes::Words { reads: "", writes: "", neither: "flush,sync,discard,trim" };

/// A trace has few operations, so each is looked up once.
const REMEMBERED: usize = 32;

pub enum Vocabulary {
    /// The usual words, and for a table of block requests the kernel's flags.
    Usual {
        has_extents: bool,
        /// For a column of yes and no, whether yes is a write.
        truth_writes: Option<bool>,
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
            format!("{cause}; list those that write with --write-ops, or if none does, use --op-column none")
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
            Self::Usual { has_extents, truth_writes } => {
                let flag = || Some(Some((*truth_writes)? == parse_truth(word)?));
                let code = word.strip_prefix(b"0x").or(word.strip_prefix(b"0X")).unwrap_or(word);
                let of_a_disk = || BLOCK_LAYER.look_up(word).or_else(|| parse_rwbs(word));
                (parse_read_or_write(word).map(Some))
                    .or_else(flag)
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
        let Self::Words { reads, writes, neither } = *self else {
            return parse_number(word, 16).map(|flags| Some(flags & 1 == 0));
        };
        let has = |list: &str| {
            !list.is_empty()
                && list.split(',').any(|code| code.as_bytes().eq_ignore_ascii_case(word))
        };
        let effects = [(reads, Some(false)), (writes, Some(true)), (neither, None)];
        effects.into_iter().find(|(list, _)| has(list)).map(|(_, effect)| effect)
    }
}

/// For a heading that asks yes or no, whether yes is a write.
pub fn truth_writes(heading: &str) -> Option<bool> {
    let heading = heading.strip_prefix("is").unwrap_or(heading);
    match heading.strip_suffix("flag").or(heading.strip_suffix("bit")).unwrap_or(heading) {
        "write" | "wr" | "w" | "written" | "dirty" | "dirtied" | "modified" | "store"
        | "update" => Some(true),
        "read" | "rd" | "readonly" | "load" => Some(false),
        _ => None,
    }
}

pub fn parse_truth(word: &[u8]) -> Option<bool> {
    let truths = Codes::Words { reads: "0,false,f,no,n,", writes: "1,true,t,yes,y", neither: "" };
    truths.look_up(word)?
}
