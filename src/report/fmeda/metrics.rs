//! The sheet of each goal's metrics, as formulas over its totals.

use super::rows::{self, BOUND, CHECK_BITS, HIGH, LATENT, LOW, RAW, RAW_USED, RESIDUAL, Summed};
use super::sheet::CellValue::{self, Share};
use super::sheet::{Sheet, SheetCell, all_but};
use crate::derating::fmeda::{Fmeda, FmedaGoal, Metrics};
use crate::derating::result::DeratingResult;
use crate::spec::workload::Asil;
use crate::verdict::BudgetVerdict::{self, Exceeded, Met, NotShown};

const COLUMNS: [(&str, u8); 10] = [
    ("Goal", 20),
    ("Metric", 30),
    ("Value", 12),
    ("Low", 12),
    ("High", 12),
    ("At the bound", 12),
    ("ASIL B target", 11),
    ("ASIL C target", 11),
    ("ASIL D target", 11),
    ("Definition", 62),
];

/// The name and the definition of each field of [`Metrics`].
const METRICS: [(&str, &str); 4] = [
    ("SPFM", "1 - residual / total"),
    ("SPFM without unused RAM", "1 - residual / total in use"),
    ("LFM", "1 - latent / (total + check bits - residual)"),
    ("PMHF contribution (FIT)", "residual + outside"),
];

/// One goal's lines.
struct GoalBlock<'a> {
    sheet: &'a mut Sheet,
    goal: &'a FmedaGoal<'a>,
    /// The row of its totals, in the sheet of rows.
    totals: usize,
    /// The cell with the FIT of the parts outside.
    charged: &'a str,
}

pub(super) fn sheet(
    fmeda: &Fmeda<'_>,
    derating: &DeratingResult,
    totals: &[usize],
    charged: &str,
) -> Sheet {
    let mut sheet = Sheet::new("Metrics", &COLUMNS);
    for (goal, &totals) in fmeda.goals.iter().zip(totals) {
        let mut block = GoalBlock { sheet: &mut sheet, goal, totals, charged };
        block.rates();
        block.metrics();
        block.budget();
    }
    let mut last = vec![SheetCell::default(); COLUMNS.len()];
    (last[1], last[COLUMNS.len() - 1]) =
        (SheetCell::text("Caution").bold(), SheetCell::text(caution(derating)));
    sheet.rows.push(last);
    sheet
}

/// What a reader of this sheet alone must know.
fn caution(derating: &DeratingResult) -> String {
    let mut text =
        "These are the memories' transient contributions, and no ASIL verdict.".to_owned();
    if derating.single_cells_assumed {
        text += " Each strike is assumed to flip one cell, which flatters SEC-DED.";
    }
    if !derating.warnings.is_empty() {
        text += " The figures may be too low: see the warnings under Notes.";
    }
    text
}

impl GoalBlock<'_> {
    fn line(&mut self, metric: &str, figures: impl Into<Vec<SheetCell>>, definition: &str) {
        let mut cells = vec![rows::name(self.goal), SheetCell::text(metric)];
        cells.extend(figures.into());
        cells.resize(COLUMNS.len() - 1, SheetCell::default());
        cells.push(SheetCell::text(definition));
        self.sheet.rows.push(cells);
    }

    fn total(&self, column: Summed) -> SheetCell {
        let value = CellValue::Fit((column.of)(&self.goal.total).0);
        SheetCell::computed(value, column.reference(self.totals))
    }

    fn rates(&mut self) {
        for (metric, column, definition) in [
            ("Total (FIT)", RAW, "strikes on the data bits of the goal's memories"),
            ("Total in use (FIT)", RAW_USED, "the same without unused RAM"),
            ("Check bits (FIT)", CHECK_BITS, "strikes on their check bits"),
            ("Latent (FIT)", LATENT, "corrected and never reported, check bits included"),
        ] {
            self.line(metric, [self.total(column)], definition);
        }
        let residual = [RESIDUAL, LOW, HIGH, BOUND].map(|column| self.total(column));
        self.line("Residual (FIT)", residual, &self.violation());
        let charged = SheetCell::computed(CellValue::Fit(self.goal.charged.0), self.charged.into());
        self.line("Outside (FIT)", [charged], "charged for parts outside the analysis");
    }

    fn violation(&self) -> String {
        let Some((_, goal)) = self.goal.goal else { return "failure + sdc + detected".to_owned() };
        let detections = match (goal.reaction_time.zip(goal.handling_time), goal.reacts_in_time()) {
            (Some((takes, allowed)), true) => format!("; a reaction takes {takes} of {allowed}"),
            (Some((takes, allowed)), false) => {
                format!(" + detected; a reaction takes {takes}, over {allowed}")
            }
            (None, _) => " + detected; no reaction is declared".to_owned(),
        };
        match &self.goal.outputs[..] {
            [] => format!("failure{detections}"),
            outputs => format!("failure + sdc in {}{detections}", outputs.join(", ")),
        }
    }

    fn metrics(&mut self) {
        let [raw, used, checks, latent] =
            [RAW, RAW_USED, CHECK_BITS, LATENT].map(|column| column.reference(self.totals));
        let (goal, charged) = (self.goal, self.charged);
        let values = |Metrics { spfm, spfm_used, lfm, pmhf }| {
            [Share(spfm), Share(spfm_used), Share(lfm), CellValue::Fit(pmhf.0)]
        };
        let formulas = |residual: &str| {
            let lfm = all_but(&latent, &format!("({raw}+{checks}-{residual})"));
            let pmhf = format!("{residual}+{charged}");
            [all_but(residual, &raw), all_but(residual, &used), lfm, pmhf]
        };
        for (index, (name, definition)) in METRICS.into_iter().enumerate() {
            let value = |metrics| values(metrics)[index].clone();
            // A share falls as the residual FIT rises.
            let is_share = matches!(value(goal.metrics(goal.total.residual)), Share(_));
            let ends =
                if is_share { [RESIDUAL, HIGH, LOW, BOUND] } else { [RESIDUAL, LOW, HIGH, BOUND] };
            let figures = ends.map(|end| {
                let formula = formulas(&end.reference(self.totals))[index].clone();
                SheetCell::computed(value(goal.metrics((end.of)(&goal.total))), formula).bold()
            });
            let wanted = goal.goal.and_then(|(_, goal)| goal.asil);
            let targets = [Asil::B, Asil::C, Asil::D].map(|asil| match wanted {
                Some(wanted) if wanted != asil => SheetCell::default(),
                _ => value(Metrics::targets(asil)).into(),
            });
            self.line(name, [&figures[..], &targets[..]].concat(), definition);
        }
    }

    fn budget(&mut self) {
        let budget = self.goal.goal.and_then(|(_, goal)| goal.budget);
        let Some((budget, verdict)) = budget.zip(self.goal.verdict()) else { return };
        let is_within = |rate: Summed| {
            format!("{}+{}<=C{}", rate.reference(self.totals), self.charged, self.sheet.next_row())
        };
        let word = |verdict: BudgetVerdict| verdict.words().to_lowercase();
        let [met, not_shown, exceeded] = [Met, NotShown, Exceeded].map(word);
        let (bound, low) = (is_within(BOUND), is_within(LOW));
        let formula = format!("IF({bound},\"{met}\",IF({low},\"{not_shown}\",\"{exceeded}\"))");
        let verdict = SheetCell::computed(CellValue::Text(word(verdict)), formula);
        let blank = SheetCell::default;
        let cells = [CellValue::Fit(budget.0).into(), blank(), blank(), verdict.bold()];
        let rule = "met if bound + outside is within it; exceeded if low + outside is over it";
        self.line("Budget (FIT)", cells, rule);
    }
}
