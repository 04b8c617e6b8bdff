//! Wires a platform's models together, and puts a schedule's tasks on them.

use std::sync::Arc;

use super::soc::Soc;
use crate::bridge::ip::Op;
use crate::cpu::{CoreModel, InterruptLatch};
use crate::error::Result;
use crate::kernel::{Event, ModelId, Sideband, Simulation, WordTiming};
use crate::memory::{CacheTimes, RoutedCaches, TaskRoutes};
use crate::models::caches::{CachePort, CacheWiring};
use crate::models::decoder::MemoryDecoder;
use crate::models::device::{self, DeviceModel};
use crate::models::interrupt::InterruptLine;
use crate::models::job::{Job, PortBinding};
use crate::models::processor::{ProcessorModel, ProcessorWiring};
use crate::models::scheduler::Scheduler;
use crate::models::{Arbitration, Bus, Sram};
use crate::source::firmware::FirmwareProgram;
use crate::source::system::{BoundProgram, Socket, System};
use crate::spec::workload::{self, Mode, Schedule};
use crate::spec::{Platform, platform};
use crate::trace::{MemoryId, TaskId, TaskNames};
use crate::units::{Address, Duration, Time};

impl System {
    /// The system at reset, with its tables loaded.
    pub(super) fn build<'a>(&'a self, mode: &'a Mode, schedule: &'a Schedule) -> Result<Soc<'a>> {
        self.build_with_names(mode, schedule, &mut self.task_names())
    }

    /// The same, for a caller that has its [`task_names`](Self::task_names) already.
    pub(super) fn build_with_names<'a>(
        &'a self,
        mode: &'a Mode,
        schedule: &'a Schedule,
        names: &mut TaskNames,
    ) -> Result<Soc<'a>> {
        let period = mode.period.or(mode.duration).expect("a task graph has a length");
        let mut simulation = Simulation::new(self.platform.quantum);
        let fill_periods = self.fill_periods(schedule);
        let devices = PlacedDevices::new(&self.platform, names, period, &mut simulation);
        let mut interconnect = Interconnect::new(&self.platform, &devices, &mut simulation)?;
        if !self.platform.caches.is_empty() {
            let routes =
                TaskRoutes::simulated(&self.platform, &self.workload, mode, Some(schedule), names);
            interconnect.add_caches(routes, &mut simulation)?;
        }
        let scheduler = Scheduler::new(&schedule.slots, self.platform.processors.len());
        let (id, changed) = (simulation.add(scheduler.clone()), simulation.add_event());
        devices.connect(&interconnect, id, changed, &mut simulation)?;
        for (index, (name, spec)) in self.platform.processors.iter().enumerate() {
            let tasks = scheduler.queue(index).iter().map(|&slot| schedule.slots[slot].task);
            let jobs = tasks.map(|task| {
                self.job(task, names.add(self.workload.task_name(task)), &fill_periods)
            });
            let jobs = jobs.collect();
            let bus = interconnect.port(&spec.buses, spec.dmi, &mut simulation)?;
            let wiring = ProcessorWiring { index, bus, scheduler: id, changed };
            simulation.add(ProcessorModel::new(name, spec, schedule.preemptive, wiring, jobs));
        }
        let all_buses: Vec<usize> = (0..self.platform.buses.len()).collect();
        for initiator in &self.initiators {
            let target = interconnect.port(&all_buses, false, &mut simulation)?;
            let sideband = Sideband { task: names.add(&initiator.task), ..Sideband::default() };
            (initiator.binding)(&mut simulation, Socket { target, sideband });
        }
        let program =
            mode.source.firmware().map(|_| FirmwareProgram::new(self, mode)).transpose()?;
        program.iter().try_for_each(|it| devices.add_core(it, &interconnect, &mut simulation))?;
        let mut soc = Soc::new(self, schedule, simulation, id, changed, devices.models, period);
        soc.caches = interconnect.caches.map(|wiring| wiring.caches);
        for (object, bytes) in &self.contents {
            let object = &self.workload.objects[*object];
            for buffer in 0..object.buffers {
                soc.load(Address(object.span.base().0 + buffer * object.size()), bytes);
            }
        }
        if let Some(program) = program {
            program.contents().for_each(|(address, bytes)| soc.load(address, bytes));
            soc.program = Some(Arc::new(program));
        }
        // Tables were there before the mode began: their loading is no part of it.
        soc.advance(Time::ZERO, &mut ())?;
        Ok(soc)
    }

    fn job(&self, task: usize, id: TaskId, fill_periods: &[Option<Duration>]) -> Job {
        let BoundProgram { behaviour, uses } = self.program(task);
        let bindings = uses.iter().map(|&(object, writes)| {
            PortBinding::new(&self.workload.objects[object], fill_periods[object], writes)
        });
        let parallel = !matches!(
            self.workload.tasks[task].behaviour,
            Some(workload::Behaviour::Annotation(_))
        );
        Job::new(self.workload.task_name(task), id, behaviour.clone(), bindings.collect(), parallel)
    }
}

/// The devices of a simulation, and the events that raise their interrupts.
struct PlacedDevices {
    models: Vec<ModelId>,
    raised: Vec<Event>,
}

impl PlacedDevices {
    fn new(
        platform: &Platform,
        names: &mut TaskNames,
        period: Duration,
        simulation: &mut Simulation,
    ) -> Self {
        let raised: Vec<Event> =
            platform.interrupts.iter().map(|_| simulation.add_event()).collect();
        let memories = platform.addressed().values();
        let timings: Arc<[_]> =
            memories.map(|memory| WordTiming::new(memory.word_bytes, memory.latency)).collect();
        let models = platform.devices.iter().enumerate().map(|(index, (name, spec))| {
            let own = platform.interrupts.values().zip(&raised).filter(|(of, _)| **of == index);
            let wiring = device::DeviceWiring {
                bus: None,
                registers: spec.registers.map(|memory| MemoryId(memory as u16)),
                timings: timings.clone(),
                interrupts: own.map(|(_, event)| *event).collect(),
                wake: simulation.add_event(),
                sideband: Sideband { task: names.add(name), job: 0, priority: spec.priority },
                period: spec.period.unwrap_or(period),
            };
            simulation.add(DeviceModel::new(&spec.model, wiring))
        });
        Self { models: models.collect(), raised }
    }

    fn specs<'a>(
        &self,
        platform: &'a Platform,
    ) -> impl Iterator<Item = (ModelId, &'a platform::DeviceSpec)> {
        self.models.iter().copied().zip(platform.devices.values())
    }

    fn add_core(
        &self,
        program: &FirmwareProgram<'_>,
        interconnect: &Interconnect<'_>,
        simulation: &mut Simulation,
    ) -> Result<()> {
        program.check_fit()?;
        let spec = &program.board.core;
        let (bus, wake) =
            (interconnect.port(&spec.buses, false, simulation)?, simulation.add_event());
        let core = simulation.add(CoreModel::new(program.board.clone(), bus, wake));
        let registers = MemoryId(spec.registers as u16);
        for (offset, value) in (0..).step_by(4).zip(program.board.reset.x).filter(|it| it.1 != 0) {
            simulation.context().write_unseen(registers, offset, &value.to_le_bytes());
        }
        if let Some(line) = spec.interrupt {
            simulation.add(InterruptLatch { core, raised: self.raised[line], armed: false });
        }
        Ok(())
    }

    /// Gives each device its bus, and each interrupt its line.
    fn connect(
        &self,
        interconnect: &Interconnect<'_>,
        scheduler: ModelId,
        changed: Event,
        simulation: &mut Simulation,
    ) -> Result<()> {
        let platform = interconnect.platform;
        let mut listeners = vec![Vec::new(); self.raised.len()];
        for (model, spec) in self.specs(platform) {
            let bus = interconnect.port(&spec.buses, false, simulation)?;
            DeviceModel::at(model, simulation.context()).wiring.bus = Some(bus);
            for (listener, link) in spec.model.links(Op::Listen) {
                listeners[spec.listens[link.target]].push((model, listener));
            }
        }
        for (index, (name, listeners)) in platform.interrupts.keys().zip(listeners).enumerate() {
            let (name, raised) = (name.clone(), self.raised[index]);
            simulation.add(InterruptLine {
                name,
                index,
                raised,
                scheduler: (scheduler, changed),
                listeners,
                armed: false,
            });
        }
        Ok(())
    }
}

/// The memories and buses of a simulation, in the platform's order.
struct Interconnect<'a> {
    platform: &'a Platform,
    /// What serves each window of the platform's map, and at which address it sees the window.
    targets: Vec<(ModelId, Address)>,
    buses: Vec<ModelId>,
    caches: Option<Arc<CacheWiring>>,
}

impl<'a> Interconnect<'a> {
    fn new(
        platform: &'a Platform,
        devices: &PlacedDevices,
        simulation: &mut Simulation,
    ) -> Result<Self> {
        let srams = platform.addressed().values().map(|spec| {
            let sram = Sram::of(spec, simulation)?;
            Ok(simulation.add(sram))
        });
        let mut srams: Vec<ModelId> = srams.collect::<Result<_>>()?;
        for (model, spec) in devices.specs(platform) {
            spec.registers.into_iter().for_each(|memory| srams[memory] = model);
        }
        let srams: Arc<[ModelId]> = srams.into();
        let targets = platform.map.windows().iter().map(|window| match window.is_linear() {
            true => (srams[window.memory], Address(0)),
            false => {
                let decoder = MemoryDecoder::new(platform.map.clone(), srams.clone());
                (simulation.add(decoder), window.span.base())
            }
        });
        let targets = Vec::from_iter(targets);
        let buses = platform.buses.values().map(|spec| {
            let mut bus = Bus::new(arbitration(spec.arbitration)).with_latency(spec.latency);
            if let Some((bytes, beat)) = spec.beat {
                bus = bus.with_width(bytes, beat);
            }
            let windows = platform.map.windows().iter().zip(&targets);
            for (window, &(target, local)) in
                windows.filter(|it| spec.memories.contains(&it.0.memory))
            {
                bus.map(window.span, target, local)?;
            }
            Ok(simulation.add(bus))
        });
        Ok(Self { platform, buses: buses.collect::<Result<_>>()?, targets, caches: None })
    }

    fn add_caches(&mut self, routes: TaskRoutes, simulation: &mut Simulation) -> Result<()> {
        let any_bus = self.socket(&Vec::from_iter(0..self.buses.len()), simulation)?;
        let caches = simulation.add(RoutedCaches::new(self.platform, routes));
        let (platform, times) = (self.platform.clone(), CacheTimes::new(self.platform));
        self.caches = Some(Arc::new(CacheWiring { platform, times, caches, any_bus }));
        Ok(())
    }

    /// The same as [`socket`](Self::socket), behind the caches if there are any.
    fn port(&self, buses: &[usize], dmi: bool, simulation: &mut Simulation) -> Result<ModelId> {
        let bus = self.socket(buses, simulation)?;
        Ok(self.caches.clone().map_or(bus, |it| simulation.add(CachePort::new(it, bus, dmi))))
    }

    /// The target for an initiator on these buses: the bus itself, or a decoder in front.
    fn socket(&self, buses: &[usize], simulation: &mut Simulation) -> Result<ModelId> {
        if let &[only] = buses {
            return Ok(self.buses[only]);
        }
        let mut decoder = Bus::new(Arbitration::None);
        for (window, &(target, local)) in self.platform.map.windows().iter().zip(&self.targets) {
            let (index, span) = (window.memory, window.span);
            match buses.iter().find(|&&bus| self.platform.buses[bus].memories.contains(&index)) {
                Some(&bus) => decoder.map(span, self.buses[bus], span.base())?,
                None if self.buses.is_empty() && !self.platform.memories[index].private => {
                    decoder.map(span, target, local)?
                }
                None => {}
            }
        }
        Ok(simulation.add(decoder))
    }
}

fn arbitration(spec: platform::Arbitration) -> Arbitration {
    match spec {
        platform::Arbitration::Fifo => Arbitration::Fifo,
        platform::Arbitration::Priority => Arbitration::Priority,
        platform::Arbitration::RoundRobin => Arbitration::RoundRobin,
        platform::Arbitration::None => Arbitration::None,
    }
}
