//! Every table of an analysis, for the mission and for each mode.

use super::figures::{fit, fits, fold, lifespan, percent, ratio, row, share, table};
use crate::derating::result::{
    Activation, DeratingFigures, DeratingResult, ModeResult, PartRow, ProtectedRange, RunResult,
};
use crate::units::{Address, ByteSize, Duration, significant};

pub(super) fn render(derating: &DeratingResult) -> String {
    let mut sections = Vec::new();
    if !derating.protection.is_empty() {
        sections.push(protection(&derating.protection));
    }
    if derating.modes.len() > 1 {
        sections.push(format!("== Mission ==\n\n{}", tables(&derating.mission.figures)));
    }
    for mode in &derating.modes {
        sections.push(section(&format!("Mode {}", mode.name), mode));
        let others = mode.schedules.iter();
        sections.extend(
            others.map(|other| {
                section(&format!("Mode {}, schedule {}", mode.name, other.name), other)
            }),
        );
    }
    sections.join("\n")
}

/// What was recorded, and how busy the processors were.
pub(super) fn describe(run: &RunResult) -> String {
    let kind = if run.repeats { "that repeat" } else { "that happen once" };
    let [length, warmup] = [run.seconds, run.warmup_seconds].map(Duration::from_seconds);
    let loads: Vec<_> =
        run.load.iter().map(|(name, &load)| format!("{name} {}", percent(load))).collect();
    let load =
        if loads.is_empty() { String::new() } else { format!(" Load: {}.", loads.join(", ")) };
    format!(
        "{} accesses in {length} {kind}, after a warm-up of {warmup}.{load}",
        run.accesses.total()
    )
}

fn section(title: &str, mode: &ModeResult) -> String {
    let (run, figures) = (&mode.run, &mode.figures);
    let mut text = format!("== {title} ==\n\n{}", fold("", &describe(run)));
    let used = ratio(figures.derating_used, figures.derating_used_interval);
    let failures = ratio(figures.derating_failure_used, figures.derating_failure_used_interval);
    text += &fold(
        "",
        &format!("Derating over used memory: {used} %, and {failures} % for failures alone."),
    );
    let mttf = figures.mttf_hours_interval.map_or(lifespan(figures.mttf_hours), |span| {
        format!("{} to {}", lifespan(span.low), lifespan(span.high))
    });
    text += &fold("", &format!("Mean time to failure: {mttf}."));
    format!("{text}\n{}\n{}", tables(figures), activations(&mode.activations))
}

fn tables(figures: &DeratingFigures) -> String {
    let mut tables = vec![places("Memory", &figures.memories)];
    if figures.ranges.iter().map(|one| &one.name).ne(figures.memories.iter().map(|one| &one.name)) {
        tables.push(places("Range", &figures.ranges));
    }
    tables.extend([places("Object", &figures.objects), tasks(figures)]);
    tables.extend(corruption(&figures.objects));
    tables.join("\n")
}

fn places(kind: &str, rows: &[PartRow]) -> String {
    let coded = rows.iter().any(|one| one.part.outcome.fit.detected.0 > 0.0);
    let headings = row([
        kind,
        "Size",
        "Live %",
        "Raw FIT",
        "Failure FIT",
        "SDC FIT",
        "Detected FIT",
        "Derating %",
    ]);
    let rows = rows.iter().map(|PartRow { name, part, .. }| {
        let ([failure, sdc, _], rates) = (fits(&part.outcome), &part.outcome.fit);
        let [raw, detected] = [rates.raw, rates.detected].map(|rate| fit(rate, None));
        let (size, live) = (ByteSize(part.bytes).to_string(), share(part.lifetime.live));
        let derating = ratio(part.derating, part.derating_interval);
        vec![name.clone(), size, live, raw, failure, sdc, detected, derating]
    });
    let mut rows: Vec<_> = [headings].into_iter().chain(rows).collect();
    rows.iter_mut().filter(|_| !coded).for_each(|row| drop(row.remove(6)));
    table(rows, |column| column == 0)
}

fn protection(regions: &[ProtectedRange]) -> String {
    let headings = row(["Protected", "From", "Size", "Scheme", "Word bits", "Extra bits"]);
    let rows = regions.iter().map(|one| {
        let (from, size) = (Address(one.base).to_string(), ByteSize(one.bytes).to_string());
        let (word, extra) = (one.word_bits.to_string(), format!("{:.0}", one.extra_bits));
        vec![one.memory.clone(), from, size, one.scheme.clone(), word, extra]
    });
    table([headings].into_iter().chain(rows), |column| column == 0 || column == 3)
}

fn tasks(figures: &DeratingFigures) -> String {
    let headings = row(["Task", "Read FIT", "Failure FIT", "SDC FIT", "Assumed FIT"]);
    let rows = figures.tasks.iter().map(|task| {
        let (outcome, [failure, sdc, _]) = (&task.outcome, fits(&task.outcome));
        let assumed =
            fit(outcome.assumed_fit, outcome.interval.as_ref().map(|spans| spans.assumed));
        vec![task.name.clone(), fit(outcome.fit.raw, None), failure, sdc, assumed]
    });
    table([headings].into_iter().chain(rows), |column| column == 0)
}

fn corruption(objects: &[PartRow]) -> Option<String> {
    let mut written: Vec<_> =
        objects.iter().filter_map(|one| Some((&one.name, one.corruption.as_ref()?))).collect();
    written.sort_by(|(_, a), (_, b)| {
        (b.struck.0 + b.inherited.0).total_cmp(&(a.struck.0 + a.inherited.0))
    });
    let headings = row(["Wrong data in", "Struck here FIT", "Inherited FIT"]);
    let rows = written.iter().map(|&(name, rate)| {
        vec![name.clone(), fit(rate.struck, None), fit(rate.inherited, rate.inherited_interval)]
    });
    (!written.is_empty()).then(|| table([headings].into_iter().chain(rows), |column| column == 0))
}

fn activations(activations: &[Activation]) -> String {
    let headings = row(["One job of", "Jobs", "Response", "P(fail)", "P(corrupt)"]);
    let rows = activations.iter().map(|job| {
        let corrupt = job
            .corrupt
            .iter()
            .map(|(name, chance)| format!("{name} {}", significant(chance.get())));
        let response =
            job.response_seconds.map_or("-".to_owned(), |s| format!("{} us", significant(s * 1e6)));
        let corrupt = corrupt.collect::<Vec<_>>().join("\n");
        vec![job.task.clone(), job.jobs.to_string(), response, significant(job.fail.get()), corrupt]
    });
    table([headings].into_iter().chain(rows), |column| column == 0 || column == 4)
}
