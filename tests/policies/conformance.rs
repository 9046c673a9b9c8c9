//! Every policy passes the conformance suite, and faulty ones do not.

use pageclock::policy::parts::Lists;
use pageclock::policy::{AnyPolicy, Frames, Policy, Replacer, Tracking, conformance};
use pageclock::{Arena, ConfigError, Footprint, PageId, Request};

fn check(spec: &str) {
    println!("{spec}");
    conformance::check(&AnyPolicy::parse(spec).unwrap());
}

#[test]
fn every_policy_conforms() {
    AnyPolicy::ALL.iter().for_each(|info| check(info.name));
}

#[test]
fn every_policy_conforms_at_both_ends_of_each_range() {
    for info in AnyPolicy::ALL {
        for parameter in info.parameters.iter().filter(|parameter| parameter.name != "seed") {
            let ends =
                parameter.range.strip_prefix("from ").and_then(|ends| ends.split_once(" to "));
            let pool = if info.name == "acme" { ":experts=lru+2q+sfifo" } else { "" };
            for end in ends.into_iter().flat_map(<[_; 2]>::from) {
                check(&format!("{}:{}={end}{pool}", info.name, parameter.name));
            }
        }
    }
    check("gclock:mode=set:weight=3");
    check("clock-pro:cold=0.3");
}

/// CLOCK with one mistake.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    ForgetsToClaim,
    GivesUpAtABusyFrame,
    KeepsRemovedFrames,
    WaitsForAClearBit,
    AsksForTooLittle,
}

struct Faulty<'m>(Fault, Lists<'m, 1>);

impl Policy for Fault {
    type Replacer<'m> = Faulty<'m>;

    const FOOTPRINT: Footprint = Lists::<1>::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Faulty<'m>, ConfigError> {
        let spare = usize::from(*self == Self::AsksForTooLittle);
        Ok(Faulty(*self, Lists::new(frames + spare, arena)?))
    }
}

impl Replacer for Faulty<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.1.push_back(0, frame);
    }

    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let Self(fault, ring) = self;
        while *fault == Fault::WaitsForAClearBit && frames.take_references(ring.front(0)?) != 0 {
            ring.rotate(0);
        }
        match fault {
            Fault::ForgetsToClaim => ring.pop_front(0),
            Fault::GivesUpAtABusyFrame if !frames.claim(ring.front(0)?) => None,
            Fault::GivesUpAtABusyFrame => ring.pop_front(0),
            _ => ring.evict(0, frames),
        }
    }

    fn remove(&mut self, frame: usize) {
        if self.0 != Fault::KeepsRemovedFrames {
            self.1.remove(frame);
        }
    }
}

#[test]
fn the_suite_names_each_fault() {
    for (fault, rule) in [
        (Fault::ForgetsToClaim, "must return the frame that it claimed"),
        (Fault::GivesUpAtABusyFrame, "must find a frame that is not busy"),
        (Fault::KeepsRemovedFrames, "only the frames that it has"),
        (Fault::WaitsForAClearBit, "a search must end"),
        (Fault::AsksForTooLittle, "did not start in its footprint"),
    ] {
        let panic = std::panic::catch_unwind(|| conformance::check(&fault)).unwrap_err();
        let message = panic.downcast::<String>().unwrap();
        assert!(message.contains(rule), "{fault:?}: {message}");
    }
}
