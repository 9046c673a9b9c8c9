use crate::{column, pageclock, refuses, rows, stdout};

/// Silberschatz, Galvin and Gagne's string.
const TEXTBOOK: &str = "7,0,1,2,0,3,0,4,2,3,0,3,2,1,2,0,1,7,0,1";

#[test]
fn textbook_names_give_textbook_faults() {
    let words = "replay - -p fifo,lru,opt,Belady,second-chance,clock -f 3";
    let rows = rows(&mut pageclock(words), TEXTBOOK);
    let misses = column(&rows, "misses");
    assert_eq!((&misses[..4], misses[4]), (&[15, 12, 9, 9][..], misses[5]));
    assert_eq!(rows[2]["policy"], "opt");
}

#[test]
fn the_table_shows_frames_bits_and_hand() {
    let text = stdout(&mut pageclock("replay - -p clock --steps"), "A B C A D B");
    let table = "\
request     A     B     C     A     D     B
frame 0  >A:0  >A:0  >A:0  >A:1   A:0  >A:0
frame 1     .   B:0   B:0   B:0   D:0   D:0
frame 2     .     .   C:0   C:0  >C:0   B:0
fault       F     F     F           F     F
evicted                             B     C
";
    assert!(
        text.starts_with("clock in 3 frames: 5 faults, 1 hits.") && text.contains(table),
        "{text}"
    );
}

#[test]
fn a_long_string_of_letters_is_not_taken_for_hexadecimal() {
    for string in ["A B C A D C A D E", "A B C A A D E F G H"] {
        assert_eq!(rows(&mut pageclock("replay - -p lru --steps"), string)[0]["page"], "A");
    }
}

#[test]
fn steps_count_what_a_replay_counts() {
    let words = "replay zipf:pages=12:requests=150:writes=0.3 -p all,min -f 5";
    let steps = rows(pageclock(words).arg("--steps"), "");
    for (total, steps) in rows(&mut pageclock(words), "").iter().zip(steps.chunks(150)) {
        let hits = steps.iter().filter(|step| step["hit"] == true).count();
        assert_eq!((&total["policy"], &total["hits"]), (&steps[0]["policy"], &hits.into()));
        assert!(steps.iter().all(|step| step["pages"].as_array().unwrap().contains(&step["page"])));
    }
}

#[test]
fn a_long_trace_is_refused() {
    refuses(&mut pageclock("replay zipf --steps"), "", "--limit");
    refuses(&mut pageclock("replay - --steps -f 65"), "1\n", "at most 64 frames");
}
