//! The dirty pages in order of their ids, so that `sync` visits only its own, in index order.
//!
//! It is `intrusive-collections`' red-black tree, linked by frame numbers instead of pointers, which
//! halves its memory.

use core::cell::Cell;

use intrusive_collections::rbtree::{Color, RBTreeOps};
use intrusive_collections::{Adapter, Bound, DefaultPointerOps, KeyAdapter, LinkOps, RBTree};

use crate::frame::Frame;
use crate::{Arena, ConfigError, Footprint, PageId};

const NONE: u32 = (1 << 30) - 1;
const BLACK: u32 = 1 << 30;
const LINKED: u32 = 1 << 31;

#[derive(Default)]
struct Node {
    left: Cell<u32>,
    right: Cell<u32>,
    /// Also holds `BLACK` and `LINKED`.
    parent: Cell<u32>,
}

pub(super) struct DirtySet<'m> {
    tree: RBTree<Links<'m>>,
    links: Links<'m>,
    len: usize,
}

// SAFETY: both references to the cells are in here, so they move between threads together.
unsafe impl Send for DirtySet<'_> {}

impl<'m> DirtySet<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Node>();

    pub fn new(frames: &'m [Frame], arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        let nodes = arena.slice(frames.len(), |_| Node::default())?;
        let links = Links { frames, nodes, pointers: DefaultPointerOps::new() };
        Ok(Self { tree: RBTree::new(links), links, len: 0 })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    fn contains(&self, frame: usize) -> bool {
        self.len != 0 && self.links.nodes[frame].parent.get() & LINKED != 0
    }

    /// Adds a frame unless it is in. It must keep its page until it is removed.
    pub fn insert(&mut self, frame: usize) {
        if !self.contains(frame) {
            self.tree.insert(&self.links.frames[frame]);
            self.len += 1;
        }
    }

    #[inline]
    pub fn remove(&mut self, frame: usize) {
        if self.contains(frame) {
            self.unlink(frame);
        }
    }

    #[inline(never)]
    fn unlink(&mut self, frame: usize) {
        // SAFETY: the caller saw the frame linked, and there is no other tree.
        unsafe { self.tree.cursor_mut_from_ptr(&self.links.frames[frame]) }.remove();
        self.len -= 1;
    }

    pub fn at_or_after(&self, page: PageId) -> Option<usize> {
        self.tree.lower_bound(Bound::Included(&page)).get().map(|frame| self.links.number(frame))
    }

    pub fn at_or_before(&self, page: PageId) -> Option<usize> {
        self.tree.upper_bound(Bound::Included(&page)).get().map(|frame| self.links.number(frame))
    }
}

#[derive(Clone, Copy)]
struct Links<'m> {
    frames: &'m [Frame],
    nodes: &'m [Node],
    pointers: DefaultPointerOps<&'m Frame>,
}

impl Links<'_> {
    fn number(&self, frame: *const Frame) -> usize {
        (frame.addr() - self.frames.as_ptr().addr()) / size_of::<Frame>()
    }

    fn node(&self, link: u32) -> &Node {
        &self.nodes[link as usize]
    }
}

fn get(field: &Cell<u32>) -> Option<u32> {
    Some(field.get() & NONE).filter(|&link| link != NONE)
}

fn set(field: &Cell<u32>, link: Option<u32>) {
    field.set(field.get() & !NONE | link.unwrap_or(NONE));
}

// SAFETY: a link is acquired only while it is not linked, and stays so until it is released.
unsafe impl LinkOps for Links<'_> {
    type LinkPtr = u32;

    unsafe fn acquire_link(&mut self, link: u32) -> bool {
        let parent = &self.node(link).parent;
        parent.replace(parent.get() | LINKED) & LINKED == 0
    }

    unsafe fn release_link(&mut self, link: u32) {
        self.node(link).parent.set(0);
    }
}

// SAFETY: each getter returns what its setter last stored. Frame numbers are below `NONE`.
unsafe impl RBTreeOps for Links<'_> {
    unsafe fn left(&self, link: u32) -> Option<u32> {
        get(&self.node(link).left)
    }

    unsafe fn right(&self, link: u32) -> Option<u32> {
        get(&self.node(link).right)
    }

    unsafe fn parent(&self, link: u32) -> Option<u32> {
        get(&self.node(link).parent)
    }

    unsafe fn color(&self, link: u32) -> Color {
        if self.node(link).parent.get() & BLACK == 0 { Color::Red } else { Color::Black }
    }

    unsafe fn set_left(&mut self, link: u32, left: Option<u32>) {
        set(&self.node(link).left, left);
    }

    unsafe fn set_right(&mut self, link: u32, right: Option<u32>) {
        set(&self.node(link).right, right);
    }

    unsafe fn set_parent(&mut self, link: u32, parent: Option<u32>) {
        set(&self.node(link).parent, parent);
    }

    unsafe fn set_color(&mut self, link: u32, color: Color) {
        let parent = &self.node(link).parent;
        parent.set(parent.get() & !BLACK | if color == Color::Black { BLACK } else { 0 });
    }
}

// SAFETY: `get_value` and `get_link` are inverses over `frames`, which never moves.
unsafe impl<'m> Adapter for Links<'m> {
    type LinkOps = Self;
    type PointerOps = DefaultPointerOps<&'m Frame>;

    unsafe fn get_value(&self, link: u32) -> *const Frame {
        &self.frames[link as usize]
    }

    unsafe fn get_link(&self, frame: *const Frame) -> u32 {
        self.number(frame) as u32
    }

    fn link_ops(&self) -> &Self {
        self
    }

    fn link_ops_mut(&mut self) -> &mut Self {
        self
    }

    fn pointer_ops(&self) -> &Self::PointerOps {
        &self.pointers
    }
}

impl KeyAdapter<'_> for Links<'_> {
    type Key = PageId;

    fn get_key(&self, frame: &Frame) -> PageId {
        frame.page()
    }
}
