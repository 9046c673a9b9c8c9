use super::*;
use crate::frame::Pool;

fn anonymous(capacity: usize) -> Anonymous<'static, u8> {
    Anonymous::new((capacity, 512), Hashing { space: |_| 0, seed: 1 }, &mut Pool::for_test(1).1)
}

fn add(pages: &mut Anonymous<u8>, page: usize) -> PageId {
    let (at, slot) = (Mapping { space: 0, address: page * 512 }, pages.take_slot().unwrap());
    pages.assign(key_of(at), slot);
    pages.find(at).unwrap().0
}

#[test]
fn a_name_dies_with_its_page_and_releases_its_place() {
    let mut pages = anonymous(1);
    let old = add(&mut pages, 0);
    let place = pages.swap.take(1, 1, 9).unwrap().start;
    pages.set_place(old, Some(place));
    assert_eq!((pages.home(old), pages.remove(0)), (Home::Swap(0), Some(old)));
    let new = add(&mut pages, 0);
    assert_eq!(
        [old, new, ZEROS].map(|name| pages.home(name)),
        [Home::None, Home::Memory, Home::None]
    );
    assert_eq!((pages.swap.take(1, 1, 9), pages.swap.begin_freeing()), (None, Some(0..1)));
}

#[test]
fn neighbours_are_by_address_whatever_their_slots() {
    let mut pages = anonymous(4);
    let [ninth, seventh, eighth] = [9, 7, 8].map(|page| add(&mut pages, page));
    pages.set_place(ninth, Some(3));
    assert_eq!(
        [1, 2, 3].map(|distance| pages.neighbour(seventh, distance)),
        [None, Some((ninth, 3)), None]
    );
    assert!([seventh, eighth, ninth].map(|name| pages.position(name).index) == [7, 8, 9]);
}

#[test]
fn a_shared_page_is_found_in_swap_after_its_last_user_has_copied_it() {
    let mut pages = anonymous(2);
    let (shared, childs) = (add(&mut pages, 0), key_of(Mapping { space: 1, address: 0 }));
    pages.set_place(shared, Some(3));
    pages.assign(childs, shared.index as u32);
    let copy = pages.take_slot().unwrap();
    pages.assign(childs, copy);
    assert_eq!(pages.neighbour(shared, 0), Some((shared, 3)));
}

#[test]
fn a_cluster_is_the_longest_run_at_hand_within_one_block() {
    let swap = &mut anonymous(100).swap;
    assert_eq!([5, 8, 8].map(|wanted| swap.take(wanted, 8, 20)), [0..5, 8..16, 16..20].map(Some));
    assert_eq!([swap.take(8, 8, 20), swap.take(1, 8, 20)], [Some(5..8), None]);
    [11, 10, 12, 3].into_iter().rev().for_each(|place| swap.release(place));
    let run = swap.begin_freeing().unwrap();
    assert_eq!((run.clone(), swap.occupied(), swap.take(1, 8, 20)), (10..13, 16, None));
    swap.end_freeing(run);
    assert_eq!(swap.take(8, 8, 20), Some(10..13));
}
