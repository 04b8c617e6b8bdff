//! A device: a user's C++ model that is a target, an initiator or both.
//!
//! A device may own a window of registers and private memories. It may raise interrupts, which its
//! model declares, and listen to those of other devices.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{MAX_PARTS, bus_priority};
use crate::error::Result;
use crate::spec::model::{ModelChoice, ModelClass, ModelLink, ModelSpec, Parameters};
use crate::spec::{Named, Platform, Text, TomlKey};
use crate::units::{Duration, Ser};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a device's table")]
pub(super) struct DeviceFile {
    /// The model, as LIBRARY.MODEL. It is a class that derives from derate::ip::Device.
    model: String,
    /// What the model's constructor asks for.
    #[serde(default)]
    parameters: Parameters,
    /// An immune memory whose addresses the model serves.
    registers: Option<String>,
    /// Its private memories, by role. Other initiators reach one only by a bus that lists it.
    #[serde(default)]
    pub(super) memories: Named<String>,
    /// The interrupts that it listens to, by role, each as DEVICE.INTERRUPT.
    #[serde(default)]
    interrupts: Named<String>,
    /// The buses that it drives. Default: all.
    buses: Option<Vec<String>>,
    /// Its rank on a bus that arbitrates by priority, 0 to 255; the highest wins. Default: 0.
    priority: Option<u64>,
    /// The time after which its accesses repeat. Default: the mode's period.
    period: Option<Text<Duration>>,
}

#[derive(Clone)]
pub(crate) struct DeviceSpec {
    pub(crate) model: Arc<ModelSpec>,
    /// The memory whose addresses the model serves.
    pub(crate) registers: Option<usize>,
    /// By role, the interrupts that it listens to.
    pub(crate) listens: Named<usize>,
    pub(crate) buses: Vec<usize>,
    pub(crate) priority: u8,
    pub(crate) period: Option<Duration>,
}

impl DeviceFile {
    pub(super) fn check(&self, at: &TomlKey, platform: &Platform) -> Result<DeviceSpec> {
        let (memories, mut links) = (&platform.memories, Vec::new());
        for (role, name) in &self.memories {
            let target = at.key("memories").key(role).find("memory", name, memories)?;
            let bytes = memories[target].span.size();
            links.push(ModelLink { key: "memories", role: role.clone(), target, bytes });
        }
        for (target, role) in self.interrupts.keys().cloned().enumerate() {
            links.push(ModelLink { key: "interrupts", role, target, bytes: 0 });
        }
        let window = self.registers.as_ref().map(|name| registers(at, name, platform));
        let (title, parameters) = (&self.model[..], &self.parameters);
        let model = ModelChoice { title, class: ModelClass::Device, parameters, links };
        Ok(DeviceSpec {
            registers: window.transpose()?,
            listens: Named::new(),
            buses: at.key("buses").listed("bus", &self.buses, &platform.buses)?,
            priority: bus_priority(at, self.priority.unwrap_or(0))?,
            period: at.key("period").nonzero(self.period)?,
            model: model.check(at, &platform.libraries)?,
        })
    }
}

/// The memory that is a device's registers. It must be immune, unprotected and instant, because we
/// cannot see how long the model keeps a value there, nor change its timing.
fn registers(at: &TomlKey, name: &str, platform: &Platform) -> Result<usize> {
    let index = at.key("registers").find("memory", name, &platform.memories)?;
    let memory = &platform.memories[index];
    let is_bare = memory.regions().iter().all(|(_, protection)| protection.is_none());
    if memory.worst_ser() == Ser::ZERO && is_bare && memory.latency == Duration::ZERO {
        return Ok(index);
    }
    let cause =
        format!("the model keeps `{name}`, so that can have no rate, protection or latency");
    let fix = "give it `immune = true` alone, and charge the device's flip-flops in [outside]";
    at.key("registers").refuse(cause, fix)
}

impl Platform {
    /// Once every device is known: checks that no memory has two owners, numbers the interrupts,
    /// and connects the devices that listen to them.
    pub(super) fn connect_devices(&mut self) -> Result<()> {
        let (at, mut owners) = (self.document.root().key("devices"), Named::new());
        for (index, (name, file)) in self.file.devices.iter().enumerate() {
            let at = at.key(name);
            let private = file.memories.iter().map(|(role, it)| (at.key("memories").key(role), it));
            let window = file.registers.iter().map(|memory| (at.key("registers"), memory));
            for (at, memory) in private.chain(window) {
                if let Some(owner) = owners.insert(memory.clone(), name) {
                    let cause = format!("`{memory}` already belongs to `{owner}`");
                    return at.refuse(cause, "declare another memory");
                }
            }
            for own in &self.devices[index].model.needs.interrupts {
                if self.interrupts.insert(format!("{name}.{own}"), index).is_some() {
                    let cause = format!("two interrupts are named `{name}.{own}`");
                    return at.refuse(cause, "rename this device");
                }
            }
        }
        for (device, (name, file)) in self.devices.values_mut().zip(&self.file.devices) {
            let find = |at: &TomlKey, line: &String| at.find("interrupt", line, &self.interrupts);
            device.listens =
                at.key(name).key("interrupts").each(&file.interrupts, MAX_PARTS, find)?;
        }
        Ok(())
    }
}
