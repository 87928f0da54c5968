//! The BitTorrent and WebTorrent tracker, with one module for each transport.
