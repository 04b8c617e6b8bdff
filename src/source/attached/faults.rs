//! Runs another simulator again and again, each time with some bits wrong in what it reads.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::{Read, Seek};
use std::time::{Duration, Instant};

use rustc_hash::FxBuildHasher;

use super::sources::each_name;
use super::{AccessPorts, Session};
use crate::bridge::{InjectionReport, Launch, Listener, ProbeEvent, ProbePlan};
use crate::code::{self, DecoderStatus};
use crate::error::{Error, Result};
use crate::exposure::{ProgramExit, Recording};
use crate::source::fault::{ByteLocation, DecodeUnit, FaultTrace, GoldenRun, ObjectUse, Outcome};
use crate::source::{RecordOptions, System};
use crate::spec::workload::{Criterion, Output};
use crate::trace::TaskId;
use crate::units::{Address, AddressRange};

/// A run hangs if it takes this many times as long as a clean one, and these seconds more.
const PATIENCE: (u32, Duration) = (10, Duration::from_secs(2));

/// What is compared to tell a faulty run of an attached program from the golden run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Comparand {
    /// The exit status.
    Status,
    /// What the program prints.
    Stdout,
    /// What the program writes to the workload's outputs.
    Objects,
}

/// What a run has shown of itself.
#[derive(PartialEq)]
struct RunObservation {
    /// Absent if it had to be stopped.
    ending: Option<ProgramExit>,
    stdout: Vec<u8>,
    tampering: InjectionReport,
}

struct FaultyRunListener {
    wants_sockets: bool,
    deadline: Option<Instant>,
    has_begun: bool,
    tampering: InjectionReport,
}

impl Listener for FaultyRunListener {
    fn hear(&mut self, event: ProbeEvent<'_>) -> Result<()> {
        self.has_begun |= matches!(event, ProbeEvent::Access { .. });
        Ok(())
    }

    fn wants_sockets(&self) -> bool {
        self.wants_sockets
    }

    fn has_enough(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    fn conclude(&mut self, tampering: InjectionReport) {
        self.tampering = tampering;
    }
}

pub(crate) struct AttachedRunner<'a> {
    blueprint: &'a System,
    launch: Launch<'a>,
    judges: &'a [Comparand],
    clean: RunObservation,
    /// For one run: by the clean run's time, and by the user's wish.
    time_limit: Duration,
    pub(crate) given_limit: Option<Duration>,
}

fn scratch() -> Result<File> {
    tempfile::tempfile().map_err(|error| Error::io("use", &std::env::temp_dir(), &error))
}

fn contents(mut file: &File, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = file.rewind().and_then(|()| file.take(most).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| Error::io("use", &std::env::temp_dir(), &error))
}

/// Has the simulator count its accesses, and sum up what it writes to the outputs.
fn plan_outputs(blueprint: &System, plan: &mut ProbePlan) {
    plan.count();
    for object in blueprint.workload.objects.values().filter(|one| one.output != Output::Never) {
        each_name(&blueprint.platform, object.span, |name, span| plan.digest(name, span));
    }
}

impl<'a> AttachedRunner<'a> {
    /// Makes two clean runs, and returns what the first shows of each mode.
    pub(crate) fn new(
        blueprint: &'a System,
        chosen: Option<usize>,
        (launch, judges): (Launch<'a>, &'a [Comparand]),
        extras: RecordOptions<'_>,
    ) -> Result<(Self, Vec<(Recording, GoldenRun<'a>)>)> {
        if blueprint.workload.objects.values().any(|one| one.criterion != Criterion::AnyBit) {
            return Err(Error::new("in another simulator every wrong bit of an output counts")
                .fix("remove `tolerance` and `min_snr`, and have the program judge by its exit status"));
        }
        let (stdout, mut plan) = (scratch()?, ProbePlan::default());
        plan_outputs(blueprint, &mut plan);
        let mut session = Session::new(blueprint, chosen, extras, true)?;
        let (ending, rivals) = session.listen(Launch { capture: Some(&stdout), ..launch }, plan)?;
        if !matches!(ending, ProgramExit::Exited(_)) {
            return Err(Error::new(format!("with no fault, the program {ending}"))
                .fix("a campaign needs a program that ends by itself"));
        }
        let (names, tampering) = (session.switches.names().clone(), session.tampering);
        let runs =
            session.finish(blueprint, ending, rivals)?.into_iter().map(|(recording, accesses)| {
                let clean = GoldenRun::attached(
                    blueprint,
                    accesses,
                    recording.summary.window,
                    names.clone(),
                );
                (recording, clean)
            });
        let clean = RunObservation {
            ending: Some(ending),
            stdout: contents(&stdout, u64::MAX)?,
            tampering,
        };
        let mut rig =
            Self { blueprint, launch, judges, clean, time_limit: Duration::MAX, given_limit: None };
        let start = Instant::now();
        rig.check_repeats()?;
        rig.time_limit = start.elapsed() * PATIENCE.0 + PATIENCE.1;
        Ok((rig, runs.collect()))
    }

    pub(crate) fn limit_in_words(&self) -> String {
        let (times, more) = PATIENCE;
        let usual = format!("{times} times a clean run's time and {more:?} more (--run-timeout)");
        self.given_limit.map_or(usual, |limit| format!("{limit:?}"))
    }

    /// Changes with nearly anything that the program loads or is given.
    pub(crate) fn signature(&self) -> String {
        let RunObservation { stdout, tampering: InjectionReport { accesses, digest, .. }, .. } =
            &self.clean;
        let printed =
            self.judges.contains(&Comparand::Stdout).then(|| FxBuildHasher.hash_one(stdout));
        format!("{accesses} {digest} {printed:?}")
    }

    fn check_repeats(&self) -> Result<()> {
        let again = self.show(&[], 0)?;
        let fix = if again.tampering != self.clean.tampering || again.ending != self.clean.ending {
            "take away whatever it does by chance or by the clock on the wall"
        } else if self.judge(&again) != Outcome::Masked {
            "if it prints times or dates, add --judge status,objects"
        } else {
            return Ok(());
        };
        Err(Error::new("two runs of the program differ, with no fault in either").fix(fix))
    }

    /// A run in which some bytes have wrong bits, from the access of the number `from` on.
    fn show(&self, wrong: &[(ByteLocation, u8)], from: u32) -> Result<RunObservation> {
        let (platform, mut plan, stdout) =
            (&self.blueprint.platform, ProbePlan::default(), scratch()?);
        AccessPorts::new(platform).plan(&mut plan, std::iter::empty());
        plan_outputs(self.blueprint, &mut plan);
        for (number, &(place, bits)) in wrong.iter().enumerate() {
            let address = platform.memories[usize::from(place.memory)].span.base().0 + place.offset;
            let byte = AddressRange::between(Address(address), Address(address + 1));
            each_name(platform, byte, |name, span| {
                plan.flip(name, (number, span.base()), bits, from)
            });
        }
        let mut onlooker = FaultyRunListener {
            wants_sockets: platform.memories.values().any(|memory| !memory.plug.sockets.is_empty()),
            deadline: Instant::now().checked_add(self.given_limit.unwrap_or(self.time_limit)),
            has_begun: false,
            tampering: InjectionReport::default(),
        };
        let ending =
            match (Launch { capture: Some(&stdout), ..self.launch }).run(&plan, &mut onlooker) {
                Ok((ProgramExit::Interrupted, _)) if onlooker.has_enough() => None,
                Ok((ProgramExit::Interrupted, _)) => {
                    return Err(Error::new("the campaign was interrupted"));
                }
                Ok((ending, _)) => Some(ending),
                // A stray pointer has hit the channel.
                Err(_) if onlooker.has_begun && !wrong.is_empty() => {
                    onlooker.tampering.applied = 1;
                    Some(ProgramExit::Killed(0))
                }
                Err(error) => return Err(error),
            };
        let stdout = contents(&stdout, self.clean.stdout.len() as u64 + 1)?;
        Ok(RunObservation { ending, stdout, tampering: onlooker.tampering })
    }

    fn judge(&self, run: &RunObservation) -> Outcome {
        let differs = |judge: Comparand, differs: bool| differs && self.judges.contains(&judge);
        match run.ending {
            None => Outcome::Hang,
            Some(ProgramExit::Killed(_)) => Outcome::Crash,
            ending if differs(Comparand::Status, ending != self.clean.ending) => Outcome::Crash,
            _ if differs(Comparand::Stdout, run.stdout != self.clean.stdout) => Outcome::Sdc,
            _ if differs(
                Comparand::Objects,
                run.tampering.digest != self.clean.tampering.digest,
            ) =>
            {
                Outcome::Sdc
            }
            _ => Outcome::Masked,
        }
    }

    /// What the decoders make of some cells that flip before the access `from`, and the wrong bits
    /// that they pass on. A decoder's errors do not depend on the data.
    fn decode(
        &self,
        clean: &GoldenRun<'_>,
        from: u32,
        cells: &[(DecodeUnit, u32)],
    ) -> (Outcome, Vec<(ByteLocation, u8)>) {
        let (record, mut outcome, mut wrong) = (&clean.record, Outcome::Masked, Vec::new());
        let mut cells = cells.to_vec();
        cells.sort();
        for own in cells.chunk_by(|one, next| one.0 == next.0) {
            let unit = own[0].0;
            if !record.is_watched(unit)
                && record.next(unit, from).is_none_or(|next| !record.checks(unit, next))
            {
                continue;
            }
            let regions =
                self.blueprint.platform.memories[usize::from(unit.place.memory)].regions();
            let region = regions.iter().find(|(offsets, _)| offsets.contains(&unit.place.offset));
            let code = region.and_then(|(_, protection)| protection.code.as_ref());
            let mut word = vec![
                0;
                (unit.bytes + code.map_or(0, |code| code.check_bits().div_ceil(8)))
                    as usize
            ];
            own.iter().for_each(|&(_, cell)| code::flip(&mut word, cell));
            let (data, check) = word.split_at_mut(unit.bytes as usize);
            outcome = outcome.max(match code.map(|code| code.decode(data, check)) {
                Some(DecoderStatus::Detected) => Outcome::Detected,
                Some(DecoderStatus::Corrected) => Outcome::Corrected,
                _ => Outcome::Masked,
            });
            wrong.extend(
                (0..)
                    .map(|byte| unit.place.plus(byte))
                    .zip(data.iter().copied())
                    .filter(|&(_, bits)| bits != 0),
            );
        }
        (outcome, wrong)
    }

    /// The story of a strike just before the access `from` of a mode's clean run.
    pub(crate) fn run(
        &self,
        clean: &GoldenRun<'_>,
        from: u32,
        cells: &[(DecodeUnit, u32)],
    ) -> Result<FaultTrace> {
        let (record, (outcome, mut wrong)) = (&clean.record, self.decode(clean, from, cells));
        let mut story = FaultTrace { outcome, ..FaultTrace::default() };
        wrong.retain(|&(place, _)| {
            let (unit, later) = (
                DecodeUnit { place, bytes: 1 },
                record.touching(place).iter().filter(|&&one| one >= from),
            );
            let reads = later
                .map(|&number| &record.accesses[number as usize])
                .take_while(|one| !one.kind.writes());
            let mut is_read = false;
            for access in reads {
                let deed =
                    ObjectUse { task: access.task, object: record.object(place), writes: false };
                story.deeds.entry(deed).or_insert(access.time);
                is_read |= access.task != TaskId::OUTSIDE;
            }
            if record.is_watched(unit)
                || story.deeds.keys().any(|deed| deed.task == TaskId::OUTSIDE)
            {
                story.outcome = story.outcome.max(Outcome::Sdc);
            }
            is_read
        });
        if wrong.is_empty() || outcome == Outcome::Detected {
            return Ok(story);
        }
        let first = &record.accesses[from as usize];
        let run = self.show(&wrong[..wrong.len().min(ProbePlan::MAX_FLIPS)], first.job)?;
        if run.tampering.applied == 0 {
            let fix = "only reads through a socket can be changed, and every run must be the same until then";
            return Err(Error::new(format!(
                "the fault at {} was never applied",
                record.address(wrong[0].0)
            ))
            .fix(fix));
        }
        story.outcome = story.outcome.max(self.judge(&run));
        story.cause = run
            .ending
            .filter(|&one| Some(one) != self.clean.ending)
            .map(|one| format!("the program {one}"));
        Ok(story)
    }
}
