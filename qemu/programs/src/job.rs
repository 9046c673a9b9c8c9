//! What the shell tells a workload.

use pageclock_kernel_abi::protocol::MAX_FAMILY;
use pageclock_kernel_abi::{numbered, record};

numbered! {
    Program {
        /// The host's trace.
        Trace,
        /// Made-up requests: uniform, in order, or four in five to a hot tenth. One in eight writes.
        Random,
        Scan,
        Hot,
        /// Fills anonymous memory, and reads it back.
        Anonymous,
        /// Sees each change both through a mapping and through `Read` and `Write`.
        Coherence,
        /// Four processes write to what began as one private mapping.
        Fork,
        /// Tries each kind of access under each set of rights.
        Protect,
        /// Reads the disk, beside a child that grows until it is killed.
        Hog,
        /// Reads locked pages after a flood of others.
        Lock,
        /// Touches the page after the disk's last.
        PastEnd,
        /// Benchmarks, which time themselves.
        TimeCopies,
        TimeMaps,
        TimeTouches,
        TimeSweeps,
        TimeSyncs,
        /// The first process misbehaves, and the others run the trace.
        WildAccess,
        BadPointer,
        /// Each process does another thing for which it must be killed.
        Trespass,
    }
}

impl Program {
    pub const NAMES: [(&str, Self); 19] = [
        ("trace", Self::Trace),
        ("random", Self::Random),
        ("scan", Self::Scan),
        ("hot", Self::Hot),
        ("anonymous", Self::Anonymous),
        ("coherence", Self::Coherence),
        ("fork", Self::Fork),
        ("protect", Self::Protect),
        ("hog", Self::Hog),
        ("lock", Self::Lock),
        ("past-end", Self::PastEnd),
        ("time-copies", Self::TimeCopies),
        ("time-maps", Self::TimeMaps),
        ("time-touches", Self::TimeTouches),
        ("time-sweeps", Self::TimeSweeps),
        ("time-syncs", Self::TimeSyncs),
        ("wild-access", Self::WildAccess),
        ("bad-pointer", Self::BadPointer),
        ("trespass", Self::Trespass),
    ];

    /// The processes that it has at a time.
    pub fn family(self) -> u64 {
        match self {
            Self::Fork => MAX_FAMILY as u64,
            Self::Protect | Self::Hog | Self::TimeCopies => 2,
            _ => 1,
        }
    }
}

record! {
    Job {
        program,
        process,
        disk_pages,
        /// The part of the disk that this process uses.
        first_page,
        pages,
        frames,
        /// The pages that one fault on the disk may map. With 0, only its own.
        fault_around,
        made_up_requests,
        /// The processes share the trace, this many requests at a time. With 0, each runs it all.
        requests_per_turn,
        /// The first requests of a shared trace, which are left out of the report.
        warm_up,
        /// With 0, never.
        sync_every,
        /// Whether the disk holds `pattern`, and every byte of each page is to be checked against it.
        checks_bytes,
    }
}
