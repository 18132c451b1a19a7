//! DWRP, WRP, MF-LRU, DAS, NCR and RACE against literal models, their papers and their targets.

mod figures;
mod large;
mod models;
mod race;
