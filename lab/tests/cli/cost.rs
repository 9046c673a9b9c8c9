//! No test here depends on how long anything takes, beyond that a sleep is never short.

use std::fs;

use crate::{column, pageclock, refuses, rows, run, stdout};

const SKEWED: &str = "zipf:pages=2000:requests=6000:writes=0.4";

#[track_caller]
fn misses_what_replay_does(trace: &str, input: &str, frames: &str) {
    let arguments = format!("{trace} -p all -f {frames}");
    let replayed = rows(&mut pageclock(&format!("replay {arguments}")), input);
    let cost = format!("cost --threads 1 --rounds 1 --trace {arguments}");
    let measured = rows(&mut pageclock(&cost), input);
    assert_eq!(measured.len(), replayed.len());
    for (measured, replayed) in measured.iter().zip(&replayed) {
        for field in ["policy", "frames", "requests", "misses", "hit_ratio"] {
            assert_eq!(measured[field], replayed[field], "{field} of {measured}");
        }
    }
}

#[test]
fn one_thread_misses_what_replay_does() {
    misses_what_replay_does(SKEWED, "", "10%");
}

#[test]
fn so_it_does_with_whole_pages_written_on_many_devices() {
    let mut rng = fastrand::Rng::with_seed(1);
    let request = |_| {
        let (disk, page) =
            (rng.u64(..200).min(rng.u64(..200)), rng.u64(..8) << (rng.u32(..2) * 40));
        let (op, size) = (["Read", "Write"][rng.usize(..2)], [512, 8192][rng.usize(..2)]);
        format!("{disk},{op},{},{size}\n", page * 4096)
    };
    let trace = format!("device,op,offset,size\n{}", String::from_iter((0..5000).map(request)));
    misses_what_replay_does("-", &trace, "600");
}

#[test]
fn so_it_does_at_the_end_of_the_page_numbers() {
    let trace: String = (0..300).map(|step| format!("{}\n", u64::MAX - step * step % 17)).collect();
    misses_what_replay_does("-", &trace, "5");
}

#[test]
fn threads_stay_in_step() {
    // Each page is used in one short spell, so a thread that drifted would read it again.
    let trace: String = (0..40_000).map(|step| format!("{}\n", step / 8 + step * 7 % 50)).collect();
    let rows =
        rows(&mut pageclock("cost --trace - -p lru -f 500 --threads 1,4 --rounds 3"), &trace);
    let misses = column(&rows, "misses");
    assert!(misses[1] < misses[0] * 11 / 10, "{misses:?}");
    assert_eq!(column(&rows, "requests"), [40_000; 2]);
    assert_eq!(column(&rows, "rounds"), [3; 2]);
    assert_eq!(rows[0]["lock_wait_share"], 0.0);
}

#[test]
fn reads_and_writes_wait_for_the_device() {
    // All but the first ten requests also write a victim.
    let words = "cost --trace sequential:requests=30:writes=1 -p lru -f 10 --threads 1 --rounds 1";
    let row = &rows(pageclock(words).args(["--latency", "1000"]), "")[0];
    assert_eq!(row["latency_us"], 1000);
    assert!(row["requests_per_second"].as_f64().unwrap() <= 30.0 / 0.05, "{row}");
}

#[test]
fn the_answer_comes_first_and_the_advice_last() {
    let words = format!("cost --trace {SKEWED} -p clock,lru --threads 1,256 --rounds 1");
    let output = run(&mut pageclock(&words), "");
    let (text, notes) = (String::from_utf8(output.stdout).unwrap(), output.stderr);
    let paragraphs: Vec<_> = text.split("\n\n").map(|text| text.replace('\n', " ")).collect();
    assert!(paragraphs[1].contains("replacement") && paragraphs[1].contains("hit"), "{text}");
    // One round can tell nothing apart.
    assert!(paragraphs[2].contains("told apart: clock and lru on 1 thread;"), "{text}");
    assert!(paragraphs.last().unwrap().starts_with("Advice: "), "{text}");
    let has_few_cores = std::thread::available_parallelism().unwrap().get() < 256;
    assert_eq!(String::from_utf8_lossy(&notes).contains("more threads than cores"), has_few_cores);
}

#[test]
fn under_load_clock_takes_a_lap_and_eclock_does_not() {
    let words = "cost -p clock,eclock -f 500,2000 --load 1 --threads 1 --rounds 1";
    let rows = rows(&mut pageclock(words), "");
    let examined = column(&rows, "examined_max");
    assert!(examined[0] > 500 && examined[1] > 2000 && examined[2..] == [9, 9], "{examined:?}");
    assert!(rows.iter().all(|row| row["hit_ns"].is_f64() && row["evict_ns_p999"].is_f64()));
    // Every page is referenced, and then one in a hundred is new.
    let misses = column(&rows, "misses").into_iter().map(|misses| 101 * misses);
    assert_eq!(column(&rows, "requests"), Vec::from_iter(misses));
}

#[test]
fn each_number_of_threads_is_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let draw = |frames| {
        let words = format!("cost -p eclock -f {frames} --load 1 --threads 1,3 --rounds 1 --svg a");
        stdout(pageclock(&words).current_dir(&folder), "");
        fs::read_to_string(folder.path().join("a")).unwrap()
    };
    let (over_sizes, over_threads) = (draw("100,200"), draw("100"));
    for text in [">Throughput, on 1 thread ", ">Throughput, on 3 threads ", ">eclock<"] {
        assert!(over_sizes.contains(text), "{text}");
    }
    assert!(over_threads.contains(">threads<") && over_threads.contains(">3<"));
}

#[test]
fn bad_arguments_are_refused() {
    for (words, cause) in [
        ("-f 5%", "needs a --trace"),
        ("--latency 100001", "100000"),
        ("--latency 1 --kernel", "cannot be used with"),
        ("--kernel --threads 5", "at most 4 CPUs"),
        ("--rounds 0", "--rounds"),
        ("--trace zipf -p min", "only `replay`"),
    ] {
        refuses(&mut pageclock(&format!("cost {words}")), "", cause);
    }
}
