//! The pages that snapshots share, in a tree that is copied only along the paths that change.
//!
//! A snapshot therefore costs what was written since the one before it, and restoring one costs a
//! pointer, however large the memory is.

use std::sync::Arc;

use super::PageBytes;

/// Each level of the tree takes this many bits of a page's number.
const LEVEL_BITS: u32 = 4;
const CHILDREN: usize = 1 << LEVEL_BITS;

#[derive(Clone, Default)]
enum Node {
    #[default]
    Zeros,
    Page(Arc<PageBytes>),
    Branch(Arc<[Node; CHILDREN]>),
}

#[derive(Clone, Default)]
pub(super) struct SharedPages {
    root: Node,
    /// The bits of a page's number that the levels take together.
    bits: u32,
}

impl SharedPages {
    #[inline]
    pub(super) fn get(&self, number: u64) -> Option<&PageBytes> {
        let (mut node, mut bits) = (&self.root, self.bits);
        while let Node::Branch(children) = node {
            bits -= LEVEL_BITS;
            node = &children[(number >> bits) as usize % CHILDREN];
        }
        match node {
            Node::Page(bytes) if number >> self.bits == 0 => Some(bytes),
            _ => None,
        }
    }

    pub(super) fn insert(&mut self, number: u64, bytes: PageBytes) {
        while number >> self.bits != 0 {
            let mut children: [Node; CHILDREN] = Default::default();
            children[0] = std::mem::take(&mut self.root);
            (self.root, self.bits) = (Node::Branch(Arc::new(children)), self.bits + LEVEL_BITS);
        }
        let mut node = &mut self.root;
        for bits in (0..self.bits).step_by(LEVEL_BITS as usize).rev() {
            if matches!(node, Node::Zeros) {
                *node = Node::Branch(Arc::default());
            }
            let Node::Branch(children) = node else { unreachable!("pages are at the last level") };
            node = &mut Arc::make_mut(children)[(number >> bits) as usize % CHILDREN];
        }
        *node = Node::Page(Arc::new(bytes));
    }
}
