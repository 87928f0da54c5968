//! `nearpeer serve --tracker`, tested from outside.

mod http;
mod operators;
mod udp;
mod websocket;
