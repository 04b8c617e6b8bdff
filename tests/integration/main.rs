//! The program and the library, as a user meets them. Expected values are worked by hand or by
//! brute force.

mod architecture;
mod attach;
mod bound;
mod brute_force;
mod campaigns;
mod command_line;
mod damage;
mod diff;
mod errors;
mod examples;
mod explore;
mod firmware;
mod fmeda;
mod guards;
mod init;
mod inject;
mod input;
mod ip;
mod ledgers;
mod library;
mod manual;
mod protection;
mod rates;
mod reference;
mod report;
mod schedules;
mod selftest;
mod spares;
mod stored;
mod timing;
mod toolchain;
mod traces;
mod warnings;
mod waveforms;
mod workbench;
