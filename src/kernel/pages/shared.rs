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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::RngExt;

    use super::*;
    use crate::page_map::PAGE_BYTES;

    #[test]
    fn each_copy_keeps_the_pages_that_it_had() {
        let random = &mut crate::random::stream(0, 0);
        let (mut pages, mut plain, mut copies) = (SharedPages::default(), BTreeMap::new(), vec![]);
        for value in 0..200 {
            let bits = random.random_range(0..=u32::from(value) / 4);
            let number = random.random_range(0..1 << bits);
            pages.insert(number, Box::new([value; PAGE_BYTES]));
            plain.insert(number, value);
            copies.push((pages.clone(), plain.clone()));
        }
        for (pages, then) in copies {
            for number in plain.keys() {
                assert_eq!(pages.get(*number).map(|page| &page[0]), then.get(number));
            }
        }
    }
}
