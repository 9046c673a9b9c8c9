use std::collections::BTreeMap;
use std::fs;

use crate::{column, pageclock, real_traces, rows, skip};

#[test]
fn published_files_give_their_counts() {
    let Some(folder) = real_traces() else { return };
    for (file, requests, hits) in [
        ("OLTP.lis.zst", 914_145, 300_122),
        ("multi2.trace.gz", 26_311, 12_577),
        ("P3.lis.zst", 611_918, 70_014),
        ("cs.trace.gz", 6781, 124),
        ("loop.trace.gz", 505_500, 0),
        ("cloudPhysicsIO.csv.gz", 1_141_869, 112_774),
        ("cloudPhysicsIO.oracleGeneral.zst", 113_872, 19_049),
    ] {
        let path = folder.join("native").join(file);
        if !path.exists() {
            skip(&format!("PAGECLOCK_TRACES has no native/{file}"));
            continue;
        }
        let rows = rows(pageclock("replay -p lru -f 1000").arg(path), "");
        assert_eq!(
            (column(&rows, "requests")[0], column(&rows, "hits")[0]),
            (requests, hits),
            "{file}"
        );
    }
}

#[test]
fn min_and_lru_equal_libcachesim_in_every_cell() {
    let Some(folder) = real_traces() else { return };
    let reference = fs::read_to_string(folder.join("reference.csv")).unwrap();
    let mut runs = BTreeMap::<_, (Vec<_>, Vec<u64>)>::new();
    for line in reference.lines() {
        if let [trace, policy @ ("min" | "lru"), frames, _, hits] =
            line.split(',').collect::<Vec<_>>()[..]
        {
            let (sizes, expected) = runs.entry((trace, policy)).or_default();
            sizes.push(frames);
            expected.push(hits.parse().unwrap());
        }
    }
    assert!(runs.len() >= 2);
    for ((trace, policy), (sizes, expected)) in runs {
        let mut replay = pageclock(&format!("replay -p {policy} -f {}", sizes.join(",")));
        let rows = rows(replay.arg(folder.join(format!("{trace}.txt.xz"))), "");
        assert_eq!(column(&rows, "hits"), expected, "{policy} on {trace}");
    }
}

#[test]
fn min_meets_the_published_figures() {
    let Some(folder) = real_traces() else { return };
    for (trace, printed) in [
        ("cpp", [82.5, 86.5, 86.5, 86.5]),
        ("multi2", [35.4, 53.6, 62.1, 74.6]),
        ("sprite", [50.8, 87.9, 93.2, 94.8]),
        ("gli", [7.7, 34.3, 53.1, 57.9]),
    ] {
        let mut replay = pageclock("replay -p min -f 100,500,1000,2000");
        let rows = rows(replay.arg(folder.join(format!("{trace}.txt.xz"))), "");
        for (size, printed) in printed.into_iter().enumerate() {
            let ours = rows[size]["hit_ratio"].as_f64().unwrap() * 100.0;
            assert!((ours - printed).abs() <= 0.3, "{trace}: {ours} against {printed}");
        }
    }
}
