//! Swap of any size, none included, and running out of memory.

use super::*;

#[test]
fn a_hog_gets_nearly_all_of_memory_and_swap_and_its_neighbour_goes_on_reading() {
    for (swap, more) in [(0, ""), (500, ""), (3000, "--cpus 2 --read-ahead --crash-driver 50")] {
        let row = row(boot(&format!("--program hog --frames 128 --swap {swap} {more}")));
        assert!((112 + swap..128 + swap).contains(&count(&row, "hog_pages")), "{row}");
        let swapped = count(&row, "pages_swapped_out");
        assert!(if swap == 0 { swapped == 0 } else { swapped >= swap - 16 }, "{row}");
    }
}

#[test]
fn several_hogs_die_one_after_another_and_leave_a_users_image_alone() {
    let bench = Bench::new(100, vec![(0, false)]);
    let row = row(bench.command("--program hog --frames 64 --swap 256 --processes 4 --cpus 4"));
    assert!((64..320).contains(&count(&row, "hog_pages")), "{row}");
    assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES);
}

#[test]
fn a_program_needs_only_the_swap_that_memory_cannot_hold() {
    // It has 256 pages.
    let row = row(boot("--program anonymous --frames 64 --swap 200"));
    assert!(count(&row, "pages_swapped_out") >= 192, "{row}");
    for swap in [0, 100] {
        let message = refusal(boot(&format!("--program anonymous --frames 64 --swap {swap}")), 1);
        assert!(message.contains("process 0 was killed: memory and swap are full"), "{message}");
    }
}

#[test]
fn private_pages_that_fit_are_never_written() {
    for swap in [0, 1000] {
        let row = row(boot(&format!("--program time-copies --frames 64 --swap {swap}")));
        assert_eq!((count(&row, "pages_written"), count(&row, "pages_copied")), (0, 36 * 16));
    }
}

#[test]
fn a_swap_whose_tables_do_not_fit_is_refused() {
    let message = refusal(boot("--program hog --swap 200000000"), 2);
    assert!(
        message.contains("pages of swap do not fit") && message.contains("or less"),
        "{message}"
    );
}
