//! The `nearpeer` program, tested from outside through its JSON API and its command line.

mod browsers;
mod callers;
mod commands;
mod data;
mod durability;
mod joining;
mod learning;
mod locality;
mod operations;
mod refusals;
mod selection;
mod settings;
mod support;
