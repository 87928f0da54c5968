//! Equally near peers, as ranges of slots in some groups.

use std::ops::Range;

use crate::directory::index::{address::Block, group::Group};

pub struct Tier<'a> {
    spans: Vec<(&'a Group, Range<usize>)>,
    slots: usize,
}

impl<'a> Tier<'a> {
    pub fn new() -> Self {
        Self { spans: Vec::with_capacity(16), slots: 0 }
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    pub fn spans(&self) -> &[(&'a Group, Range<usize>)] {
        &self.spans
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.slots = 0;
    }

    #[inline]
    pub fn add(&mut self, group: &'a Group, slots: Range<usize>) {
        if slots.is_empty() {
            return;
        }
        for piece in group.dense_pieces(slots) {
            if !piece.is_empty() {
                self.slots += piece.len();
                self.spans.push((group, piece));
            }
        }
    }

    /// Takes out the slots that `hole` names in each group.
    pub fn cut(&mut self, hole: impl Fn(&Group) -> Range<usize>) {
        for (group, span) in std::mem::replace(self, Self::new()).spans {
            let hole = hole(group);
            if hole.is_empty() {
                self.add(group, span);
            } else {
                self.add(group, span.start..span.end.min(hole.start));
                self.add(group, span.start.max(hole.end)..span.end);
            }
        }
    }

    pub fn lies_within(&self, block: Block) -> bool {
        let inside = |group: &Group, slot| {
            group.at(slot).is_some_and(|entry| block.contains(entry.endpoint.address))
        };
        self.spans
            .iter()
            .all(|(group, span)| inside(group, span.start) && inside(group, span.end - 1))
    }

    /// The slot that comes `offset` after the tier's first.
    #[inline]
    pub fn slot(&self, mut offset: usize) -> Option<(&'a Group, usize)> {
        for (group, span) in &self.spans {
            match offset.checked_sub(span.end - span.start) {
                Some(rest) => offset = rest,
                None => return Some((group, span.start + offset)),
            }
        }
        None
    }
}
