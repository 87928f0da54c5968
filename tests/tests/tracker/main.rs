//! `nearpeer serve --tracker`, tested from outside.
