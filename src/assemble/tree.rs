//! The parent chain of a run's spans as a forest, with any cycle cut.

use foldhash::HashMap;

use crate::model::Facts;

/// Spans are known by their index in `spans`, which is sorted by start and then id.
pub struct Tree<'r, 'a> {
    pub spans: &'r [&'r Facts<'a>],
    pub parents: Vec<Option<usize>>,
    /// Steps below the root. Any other top is one step below it.
    pub depths: Vec<u32>,
    /// Depth first: each span stands before those below it, and siblings in start order.
    pub order: Vec<usize>,
    /// The nearest tool span above each span.
    pub tools_above: Vec<Option<usize>>,
    /// For each span, its place in `order` and the number of spans at or below it.
    extents: Vec<(usize, usize)>,
}

impl<'r, 'a> Tree<'r, 'a> {
    pub fn new(spans: &'r [&'r Facts<'a>]) -> Self {
        let by_id: HashMap<&str, usize> =
            spans.iter().enumerate().map(|(index, span)| (&*span.span_id, index)).collect();
        let mut parents: Vec<_> = spans.iter().map(|span| by_id.get(&*span.parent_span_id).copied()).collect();
        cut_cycles(&mut parents);
        let mut tops: Vec<_> = (0..spans.len()).filter(|&span| parents[span].is_none()).collect();
        if let Some(root) = tops.iter().position(|&top| spans[top].parent_span_id.is_empty()) {
            tops[..=root].rotate_right(1);
        }
        // Children as linked lists, latest first, so that the stack below yields the earliest first.
        let (mut last_child, mut previous_sibling) = (vec![None; spans.len()], vec![None; spans.len()]);
        for (span, parent) in parents.iter().enumerate() {
            if let Some(parent) = *parent {
                previous_sibling[span] = last_child[parent].replace(span);
            }
        }
        let mut tree = Self {
            spans,
            depths: vec![0; spans.len()],
            order: Vec::with_capacity(spans.len()),
            tools_above: vec![None; spans.len()],
            extents: vec![(0, 1); spans.len()],
            parents,
        };
        let mut stack: Vec<_> = tops.into_iter().rev().collect();
        while let Some(span) = stack.pop() {
            tree.visit(span);
            stack.extend(std::iter::successors(last_child[span], |&child| previous_sibling[child]));
        }
        for &span in tree.order.iter().rev() {
            if let Some(parent) = tree.parents[span] {
                tree.extents[parent].1 += tree.extents[span].1;
            }
        }
        tree
    }

    fn visit(&mut self, span: usize) {
        self.extents[span].0 = self.order.len();
        self.depths[span] = u32::from(!self.order.is_empty());
        if let Some(parent) = self.parents[span] {
            self.depths[span] = self.depths[parent] + 1;
            self.tools_above[span] =
                if self.spans[parent].role.is_tool() { Some(parent) } else { self.tools_above[parent] };
        }
        self.order.push(span);
    }

    /// The earliest parentless span, or else the earliest whose parent is unknown.
    pub fn root(&self) -> Option<&'r Facts<'a>> {
        self.order.first().map(|&root| self.spans[root])
    }

    pub fn is_above(&self, upper: usize, lower: usize) -> bool {
        let (place, size) = self.extents[upper];
        (place + 1..place + size).contains(&self.extents[lower].0)
    }
}

/// Cuts each cycle above its earliest span.
fn cut_cycles(parents: &mut [Option<usize>]) {
    let mut reached_from = vec![usize::MAX; parents.len()];
    for start in 0..parents.len() {
        let mut next = Some(start);
        while let Some(span) = next.filter(|&span| reached_from[span] == usize::MAX) {
            reached_from[span] = start;
            next = parents[span];
        }
        if let Some(entry) = next.filter(|&span| reached_from[span] == start) {
            let around = std::iter::successors(parents[entry], |&span| parents[span]).take_while(|&span| span != entry);
            let earliest = around.fold(entry, usize::min);
            parents[earliest] = None;
        }
    }
}
