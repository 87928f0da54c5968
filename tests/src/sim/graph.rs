//! The overlay's shape at one moment.

use petgraph::unionfind::UnionFind;

use super::Host;

/// A link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    /// The node that dialled.
    pub from: Host,
    /// The node that answered.
    pub to: Host,
    /// Whether it is kept against islands, however long it is.
    pub remote: bool,
}

/// Nodes and links, both sorted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    /// The hosts that run a node.
    pub nodes: Vec<Host>,
    /// Each link once.
    pub edges: Vec<Edge>,
}

impl Graph {
    /// The number of connected pieces. A node with no link is one.
    pub fn pieces(&self) -> usize {
        let mut sets = UnionFind::new(self.nodes.last().map_or(0, |last| last + 1));
        self.nodes.len() - self.edges.iter().filter(|edge| sets.union(edge.from, edge.to)).count()
    }
}
