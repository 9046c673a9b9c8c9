//! The dirty pages of one disk and class, in order of their ids: `intrusive-collections`' red-black tree.
//!
//! The tree runs on frame numbers instead of pointers, which halves a node to 12 bytes. A frame that
//! is in no tree lends two of its three links to a ring.

use core::cell::Cell;

use intrusive_collections::rbtree::{Color, RBTreeOps};
use intrusive_collections::{Adapter, Bound, DefaultPointerOps, KeyAdapter, LinkOps, RBTree};

use crate::frame::Frame;
use crate::ring::{Link, Links, NONE};
use crate::{Arena, Footprint, PageId};

const LEFT: usize = 0;
const RIGHT: usize = 1;
/// A node's third link is its parent's number plus one, or 0, with these two bits.
const BLACK: u32 = 1 << 30;
const LINKED: u32 = 1 << 31;
const PARENT: u32 = BLACK - 1;

/// Every frame's links. All the trees share them.
pub(super) struct Nodes<'m> {
    frames: &'m [Frame],
    children: &'m Cell<[Link]>,
    parents: &'m [Cell<u32>],
}

impl<'m> Nodes<'m> {
    pub const FOOTPRINT: Footprint =
        Links::FOOTPRINT.plus(Footprint::slice::<u32>()).plus(Footprint::array::<Self>(1));

    pub fn new(frames: &'m [Frame], arena: &mut Arena<'m>) -> &'m Self {
        let children = Cell::from_mut(arena.table(frames.len(), |_| Link::default()));
        let parents = &*arena.table(frames.len(), |_| Cell::new(0));
        arena.keep(Self { frames, children, parents })
    }

    /// Lends the links for work on rings, which must be of frames that are in no tree.
    pub fn with_rings<T>(&self, work: impl FnOnce(&mut Links) -> T) -> T {
        // SAFETY: the cell is not `Sync`, no reference into it outlives a call of a tree, and the
        // callers' `work` uses no tree.
        work(&mut Links::over(unsafe { &mut *self.children.as_ptr() }))
    }
}

pub(super) struct Index<'m>(RBTree<ByNumber<'m>>);

impl<'m> Index<'m> {
    pub fn new(nodes: &'m Nodes<'m>) -> Self {
        Self(RBTree::new(ByNumber(nodes)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a frame that is in no tree or ring. It keeps its page until it is removed.
    pub fn insert(&mut self, frame: &'m Frame) {
        self.0.insert(frame);
    }

    /// # Safety
    ///
    /// The frame is in this tree.
    pub unsafe fn remove(&mut self, frame: &'m Frame) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.0.cursor_mut_from_ptr(frame) }.remove();
    }

    /// The frames whose pages are `first` or later, in order.
    pub fn from(&self, first: PageId) -> impl Iterator<Item = &Frame> {
        let mut cursor = self.0.lower_bound(Bound::Included(&first));
        core::iter::from_fn(move || cursor.get().inspect(|_| cursor.move_next()))
    }
}

/// Tells the tree where a frame's links are.
#[derive(Clone, Copy)]
struct ByNumber<'m>(&'m Nodes<'m>);

impl ByNumber<'_> {
    /// # Safety
    ///
    /// `node` is a frame's number, as is every link that the tree passes to the methods below.
    unsafe fn child(&self, node: u32, side: usize) -> &Cell<u32> {
        // SAFETY: there is a pair of links for each frame, and a `Cell` is laid out as its value.
        unsafe { &*self.0.children.as_ptr().cast::<Cell<u32>>().add(2 * node as usize + side) }
    }

    /// # Safety
    ///
    /// As for `child`.
    unsafe fn up(&self, node: u32) -> &Cell<u32> {
        // SAFETY: there is one for each frame.
        unsafe { self.0.parents.get_unchecked(node as usize) }
    }

    /// # Safety
    ///
    /// As for `child`.
    unsafe fn set_up(&self, node: u32, field: u32, bits: u32) {
        // SAFETY: the caller's promise is the same.
        let word = unsafe { self.up(node) };
        word.set(word.get() & !field | bits);
    }
}

// SAFETY: a link is acquired only while it is not `LINKED`, and stays so until it is released.
#[allow(unsafe_op_in_unsafe_fn, reason = "each passes on its caller's promise, of a valid link")]
unsafe impl LinkOps for ByNumber<'_> {
    type LinkPtr = u32;

    unsafe fn acquire_link(&mut self, node: u32) -> bool {
        self.up(node).replace(LINKED) & LINKED == 0
    }

    unsafe fn release_link(&mut self, node: u32) {
        self.up(node).set(0);
    }
}

// SAFETY: each getter returns what its setter last stored, since frame numbers are below `PARENT`.
#[allow(unsafe_op_in_unsafe_fn, reason = "each passes on its caller's promise, of a valid link")]
unsafe impl RBTreeOps for ByNumber<'_> {
    unsafe fn left(&self, node: u32) -> Option<u32> {
        Some(self.child(node, LEFT).get()).filter(|&left| left != NONE)
    }

    unsafe fn right(&self, node: u32) -> Option<u32> {
        Some(self.child(node, RIGHT).get()).filter(|&right| right != NONE)
    }

    unsafe fn parent(&self, node: u32) -> Option<u32> {
        (self.up(node).get() & PARENT).checked_sub(1)
    }

    unsafe fn color(&self, node: u32) -> Color {
        if self.up(node).get() & BLACK == 0 { Color::Red } else { Color::Black }
    }

    unsafe fn set_left(&mut self, node: u32, left: Option<u32>) {
        self.child(node, LEFT).set(left.unwrap_or(NONE));
    }

    unsafe fn set_right(&mut self, node: u32, right: Option<u32>) {
        self.child(node, RIGHT).set(right.unwrap_or(NONE));
    }

    unsafe fn set_parent(&mut self, node: u32, parent: Option<u32>) {
        self.set_up(node, PARENT, parent.map_or(0, |parent| parent + 1));
    }

    unsafe fn set_color(&mut self, node: u32, color: Color) {
        self.set_up(node, BLACK, if color == Color::Black { BLACK } else { 0 });
    }
}

// SAFETY: `get_value` and `get_link` are inverses over `frames`, which never moves.
unsafe impl<'m> Adapter for ByNumber<'m> {
    type LinkOps = Self;
    type PointerOps = DefaultPointerOps<&'m Frame>;

    unsafe fn get_value(&self, node: u32) -> *const Frame {
        self.0.frames.as_ptr().wrapping_add(node as usize)
    }

    unsafe fn get_link(&self, frame: *const Frame) -> u32 {
        ((frame.addr() - self.0.frames.as_ptr().addr()) / size_of::<Frame>()) as u32
    }

    fn link_ops(&self) -> &Self {
        self
    }

    fn link_ops_mut(&mut self) -> &mut Self {
        self
    }

    fn pointer_ops(&self) -> &Self::PointerOps {
        &const { DefaultPointerOps::new() }
    }
}

impl KeyAdapter<'_> for ByNumber<'_> {
    type Key = PageId;

    fn get_key(&self, frame: &Frame) -> PageId {
        frame.page()
    }
}
