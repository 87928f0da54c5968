//! `nearpeer serve --tracker`, tested from outside.

mod http;
mod udp;
