//! Joins the fault sites that have the same live intervals into groups.
//!
//! A group is drawn as a whole, and the same draw then chooses one of its sites. Sites keep their
//! order, row after row, so a draw gives the site that it would give if each were listed alone.

use std::ops::Range;
use std::sync::Arc;

use crate::random::WeightedSampler;
use crate::source::fault::alike::AlikeBytes;
use crate::source::fault::sites::{FaultSite, RowRun, RowSites};

/// Some of the sites in each of some consecutive rows.
pub(super) struct SiteGroup {
    pub(super) row: Arc<RowSites>,
    /// That of its first row.
    pub(super) shift: u64,
    pub(super) rows: u64,
    pub(super) sites: Range<usize>,
    /// Whether all its bytes are alike. Otherwise it is a single site.
    pub(super) is_alike: bool,
}

/// One site of a group.
#[derive(Clone, Copy)]
pub(super) struct GroupSite {
    pub(super) site: usize,
    pub(super) shift: u64,
}

impl SiteGroup {
    /// The groups in some rows, in the order of their sites.
    pub(super) fn all(run: RowRun, alike: &AlikeBytes<'_>) -> impl Iterator<Item = Self> {
        let RowRun { sites: row, mut shift, rows } = run;
        let (end, mut site) = (shift + rows * row.bytes(), 0);
        std::iter::from_fn(move || {
            if shift == end {
                return None;
            }
            let first = row.sites[site].units[0].place.plus(shift);
            let reach = first.offset + alike.room(first);
            let fits = |site: &&FaultSite| {
                site.units.iter().all(|it| it.place.offset + shift + u64::from(it.bytes) <= reach)
            };
            let fitting = row.sites[site..].iter().take_while(fits).count();
            let rows = match fitting == row.sites.len() {
                true => ((reach - row.start(shift).offset).min(end - shift) / row.bytes()).max(1),
                false => 1,
            };
            let sites = site..site + fitting.max(1);
            site = sites.end % row.sites.len();
            let group = Self { row: row.clone(), shift, rows, sites, is_alike: fitting > 0 };
            shift += if site == 0 { rows * row.bytes() } else { 0 };
            Some(group)
        })
    }

    pub(super) fn first(&self) -> GroupSite {
        GroupSite { site: self.sites.start, shift: self.shift }
    }

    /// The sites of one row that can be struck, each with its position in the row.
    fn exposed(&self) -> impl Iterator<Item = (usize, &FaultSite)> {
        self.sites.clone().map(|site| (site, &self.row.sites[site])).filter(|it| it.1.rate > 0.0)
    }

    /// The rate of the strikes on one of its rows, and their number.
    pub(super) fn row_strikes(&self) -> (f64, u64) {
        let sites = self.exposed().map(|(_, site)| site);
        sites.fold((0.0, 0), |(rate, count), it| (rate + it.rate, count + it.strike_count()))
    }

    /// The site at a `share` of its rate, from 0 to 1.
    pub(super) fn at_share(&self, share: f64) -> GroupSite {
        let rows = share * self.rows as f64;
        let row = (rows as u64).min(self.rows - 1);
        let sites = WeightedSampler::from_iter(self.exposed().map(|(site, it)| (site, it.rate)));
        GroupSite {
            site: *sites.at(rows - row as f64).0,
            shift: self.shift + row * self.row.bytes(),
        }
    }

    /// The site of its fault with this `number`, and the fault's number within that site. Each
    /// strike makes a fault in each of some `intervals`.
    pub(super) fn with_fault(&self, number: u64, intervals: u64) -> (GroupSite, u64) {
        let in_row = self.row_strikes().1 * intervals;
        let (shift, mut within) =
            (self.shift + number / in_row * self.row.bytes(), number % in_row);
        for (site, own) in self.exposed() {
            match within.checked_sub(own.strike_count() * intervals) {
                Some(later) => within = later,
                None => return (GroupSite { site, shift }, within),
            }
        }
        unreachable!("a row's faults are those of its sites")
    }
}
