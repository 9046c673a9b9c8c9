//! One process on one CPU.

use std::path::Path;

use pageclock::policy::AnyPolicy;

use super::*;

#[test]
fn the_checksum_and_the_image_are_what_the_host_computes_under_every_policy() {
    let bench = Bench::random(96, 600, 0.4);
    let (image, checksum) = bench.expect(1);
    for info in AnyPolicy::ALL {
        bench.reset();
        let row = row(bench.command(&format!("--policy {} --frames 24", info.name)));
        assert_eq!(row["checksum"], format!("{checksum:016x}"), "{}", info.name);
        assert_eq!((count(&row, "requests"), count(&row, "frames")), (600, 24));
        assert_eq!(bench.wrong_pages(&image), NO_PAGES, "{}", info.name);
    }
}

#[test]
fn a_long_trace_reaches_the_kernel_whole() {
    let bench = Bench::random(8, 2_500_000, 0.5);
    assert_eq!(
        row(bench.command("--frames 32"))["checksum"],
        format!("{:016x}", bench.expect(1).1)
    );
}

#[test]
fn one_frame_is_enough() {
    let bench = Bench::random(8, 200, 0.5);
    row(bench.command("--frames 1"));
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
}

#[test]
fn hardware_accessed_bits_give_the_misses_of_a_replay() {
    let common = "--policy clock:initial=1,fifo --frames 100";
    let workload = "zipf:requests=4000:pages=600";
    let replayed = rows(pageclock(format!("replay {workload} {common}").split(' ')));
    let booted = rows(boot(&format!("--trace {workload} --accel tcg {common}")));
    assert_eq!(booted.len(), 2);
    for (booted, replayed) in booted.iter().zip(&replayed) {
        assert_eq!(booted["major_faults"], replayed["misses"]);
    }
}

#[test]
fn multi2_faults_as_the_reference_misses() {
    let Some(folder) = std::env::var_os("PAGECLOCK_TRACES") else {
        return eprintln!("skipped: PAGECLOCK_TRACES is not set");
    };
    let folder = Path::new(&folder);
    let mut command =
        boot("--policy clock:initial=1,fifo,eclock --frames 1000 --accel tcg --trace");
    command.arg(folder.join("multi2.txt.xz"));
    let rows = rows(command);
    let reference = fs::read_to_string(folder.join("reference.csv")).unwrap();
    let hits = |row: &Value| count(row, "requests") - count(row, "major_faults");
    for row in &rows[..2] {
        let (policy, requests) = (row["policy"].as_str().unwrap(), &row["requests"]);
        let line = format!("multi2,{policy},1000,{requests},{}", hits(row));
        assert!(reference.lines().any(|known| known == line), "{line}");
    }
    assert!(hits(&rows[2]) * 100 >= 49 * count(&rows[2], "requests"), "{}", rows[2]);
}

#[test]
fn second_chance_sees_references_through_soft_faults() {
    let rows = rows(boot(
        "--trace zipf:requests=3000:pages=300 --frames 100 --policy fifo-second-chance,fifo",
    ));
    assert!(count(&rows[0], "minor_faults") > 100);
    assert_eq!(count(&rows[1], "minor_faults"), 0);
    assert!(count(&rows[0], "major_faults") < count(&rows[1], "major_faults"));
}

#[test]
fn eclock_on_soft_faults_needs_no_accessed_bit() {
    let workload = "zipf:requests=4000:pages=600";
    let common = "--frames 100 --policy eclock:soft=1,eclock";
    let replayed = rows(pageclock(format!("replay {workload} {common}").split(' ')));
    let seeing = rows(boot(&format!("--trace {workload} {common}")));
    let blind = rows(boot(&format!("--trace {workload} {common} --no-accessed-bits")));
    let faults = |row: &Value| count(row, "major_faults");
    assert_eq!([faults(&seeing[0]), faults(&blind[0])], [count(&replayed[0], "misses"); 2]);
    assert!(count(&blind[0], "minor_faults") > 100, "{}", blind[0]);
    // Without soft faults it then sees no hit at all.
    assert!(faults(&blind[1]) * 10 > faults(&seeing[1]).max(faults(&blind[0])) * 11, "{blind:?}");
}

#[test]
fn read_ahead_is_off_until_asked_for() {
    let bench = Bench::new(1024, (0..1024).map(|page| (page, false)).collect());
    assert_eq!(count(&row(bench.command("")), "major_faults"), 1024);
    let ahead = row(bench.command("--read-ahead"));
    assert!(count(&ahead, "major_faults") <= 80, "{ahead}");
    assert_eq!(count(&ahead, "pages_read"), 1024);
    assert_eq!(ahead["checksum"], format!("{:016x}", bench.expect(1).1));
}

#[test]
fn an_image_may_end_inside_a_page() {
    let mut bench = Bench::new(3, vec![(2, true), (0, false), (1, false), (2, false)]);
    bench.fresh.truncate(2 * PAGE + 512);
    bench.reset();
    let (image, checksum) = bench.expect(1);
    assert_eq!(row(bench.command("--frames 1"))["checksum"], format!("{checksum:016x}"));
    assert_eq!(bench.wrong_pages(&image), NO_PAGES);
}

#[test]
fn anonymous_memory_four_times_the_cache_reads_back_through_swap() {
    let row = row(boot("--program anonymous --frames 64"));
    assert_eq!(count(&row, "requests"), 2 * 256);
    assert!(count(&row, "pages_written") >= 192 && count(&row, "pages_read") >= 192, "{row}");
}

#[test]
fn the_demo_checks_every_reference_bit_policy() {
    let rows = rows(boot(""));
    assert!(rows.len() >= 5);
    assert!(
        rows.iter()
            .all(|row| row["checksum"] == rows[0]["checksum"] && count(row, "major_faults") > 256)
    );
}

#[test]
fn the_daemon_cleans_pages_that_no_fault_needs() {
    // Nothing is evicted, so the last sync alone would write each page once.
    // A disk may answer before the process sleeps. The reads outlast a time slice, so the daemon
    // runs all the same.
    let writes = (0..64).map(|page| (page, true));
    let reads = std::iter::repeat_n((0, false), 1_200_000);
    let bench = Bench::new(64, writes.clone().chain(reads).chain(writes).collect());
    let row = row(bench.command("--frames 64 --icount"));
    assert!(count(&row, "pages_written") > 64, "{row}");
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
}

#[test]
fn eclocks_longest_eviction_does_not_grow_with_the_cache_and_clocks_does() {
    let rows = rows(pageclock(
        "cost --kernel --policy eclock,clock --frames 256,8192 --load 1".split(' '),
    ));
    let longest: Vec<u64> = rows.iter().map(|row| count(row, "evict_instructions_max")).collect();
    assert!(longest[0] > 0 && longest[1] * 4 <= longest[0] * 5, "{longest:?}");
    assert!(longest[3] >= longest[2] * 16, "{longest:?}");
}

#[test]
fn cost_counts_the_placing_of_a_page_and_leaves_the_fill_out() {
    let rows = rows(pageclock("cost --kernel -p clock,adaptive -f 256 --load 0".split(' ')));
    for row in &rows {
        // Four bursts of a sixteenth.
        assert_eq!((count(row, "requests"), count(row, "major_faults")), (64, 64), "{row}");
        let placing = count(row, "placing_instructions_mean");
        assert!(placing > 0 && count(row, "evict_instructions_mean") > placing, "{row}");
    }
    let placing = |row| count(&rows[row], "placing_instructions_mean");
    assert!(placing(1) > 2 * placing(0), "{rows:?}");
}

#[test]
fn cost_shares_a_trace_among_the_kernels_cpus() {
    let words =
        "cost --kernel -p clock -f 64 --threads 1,2 --rounds 1 --trace sequential:requests=300";
    let rows = rows(pageclock(words.split(' ')));
    assert_eq!(Vec::from_iter(rows.iter().map(|row| count(row, "threads"))), [1, 2]);
    for row in &rows {
        assert_eq!((count(row, "misses"), count(row, "major_faults")), (300, 300), "{row}");
        assert!(row["requests_per_second"].is_f64() && row["replacement_share"] != 0.0, "{row}");
    }
}
