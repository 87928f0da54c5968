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
    /// Each host's neighbours.
    pub(super) fn neighbours(&self) -> Vec<Vec<Host>> {
        let mut neighbours = vec![Vec::new(); self.nodes.last().map_or(0, |last| last + 1)];
        for edge in &self.edges {
            neighbours[edge.from].push(edge.to);
            neighbours[edge.to].push(edge.from);
        }
        neighbours
    }

    /// The other hosts within `radius` links of `centre`.
    pub(super) fn around(neighbours: &[Vec<Host>], centre: Host, radius: u8) -> Vec<Host> {
        let mut seen = vec![false; neighbours.len()];
        seen[centre] = true;
        let (mut found, mut frontier) = (Vec::new(), vec![centre]);
        for _ in 0..radius {
            let next = frontier.iter().flat_map(|&host| &neighbours[host]).copied();
            frontier = next.filter(|&host| !std::mem::replace(&mut seen[host], true)).collect();
            found.extend(&frontier);
        }
        found
    }

    /// The number of connected pieces. A node with no link is one.
    pub fn pieces(&self) -> usize {
        let mut sets = UnionFind::new(self.nodes.last().map_or(0, |last| last + 1));
        self.nodes.len() - self.edges.iter().filter(|edge| sets.union(edge.from, edge.to)).count()
    }
}
