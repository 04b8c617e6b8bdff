//! A C++ model that is a target, an initiator or both.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::library::Parameters;
use super::{MAX_PARTS, Memory, PlatformChecker};
use crate::bridge::ip::{Kind, ModelLink, ModelSpec};
use crate::error::Result;
use crate::spec::document::TomlKey;
use crate::spec::text::Text;
use crate::units::{Duration, Ser};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a device's table")]
pub(super) struct DeviceFile {
    /// LIBRARY.MODEL: a class that derives from derate::ip::Device.
    model: String,
    /// What the model's constructor asks for.
    #[serde(default)]
    parameters: Parameters,
    /// An immune memory whose addresses the model serves.
    registers: Option<String>,
    /// Its private memories, by role. Only a bus that lists one reaches it too.
    #[serde(default)]
    memories: IndexMap<String, String>,
    /// The interrupts that it listens to, by role, each as DEVICE.INTERRUPT.
    #[serde(default)]
    interrupts: IndexMap<String, String>,
    /// The buses that it drives. Default: all.
    buses: Option<Vec<String>>,
    /// Its rank on a bus that arbitrates by priority, 0 to 255; the highest wins. Default: 0.
    priority: Option<u64>,
    /// The time after which its accesses repeat. Default: the mode's period.
    period: Option<Text<Duration>>,
}

#[derive(Clone)]
pub(crate) struct DeviceSpec {
    pub(crate) recipe: Arc<ModelSpec>,
    /// A memory.
    pub(crate) registers: Option<usize>,
    /// By role, the interrupts that it listens to.
    pub(crate) listens: IndexMap<String, usize>,
    pub(crate) buses: Vec<usize>,
    pub(crate) priority: u8,
    pub(crate) period: Option<Duration>,
}

/// The device of each interrupt, by DEVICE.INTERRUPT, in the order of the devices.
pub(crate) type Interrupts = IndexMap<String, usize>;

impl PlatformChecker<'_> {
    pub(super) fn devices(
        &self,
        at: &TomlKey<'_>,
        memories: &IndexMap<String, Memory>,
    ) -> Result<(IndexMap<String, DeviceSpec>, Interrupts)> {
        let files = &self.file.devices;
        let mut devices = at.each(files, MAX_PARTS, |at, file| self.device(at, file, memories))?;
        check_owners(at, files)?;
        let mut interrupts = Interrupts::new();
        for (index, (name, device)) in devices.iter().enumerate() {
            for own in &device.recipe.needs.interrupts {
                if interrupts.insert(format!("{name}.{own}"), index).is_some() {
                    let cause = format!("two interrupts are named `{name}.{own}`");
                    return Err(at.key(name).error(cause).fix("rename this device"));
                }
            }
        }
        for ((name, device), file) in devices.iter_mut().zip(files.values()) {
            let at = at.key(name).key("interrupts");
            let find = |at: &TomlKey<'_>, line: &String| at.find("interrupt", line, &interrupts);
            device.listens = at.each(&file.interrupts, MAX_PARTS, find)?;
        }
        Ok((devices, interrupts))
    }

    /// Whether a device has this memory to itself.
    pub(super) fn is_private(&self, memory: &str) -> bool {
        self.file.devices.values().any(|one| one.memories.values().any(|own| own == memory))
    }

    fn device(
        &self,
        at: &TomlKey<'_>,
        file: &DeviceFile,
        memories: &IndexMap<String, Memory>,
    ) -> Result<DeviceSpec> {
        let private = file.memories.iter().map(|(role, name)| {
            let target = at.key("memories").key(role).find("memory", name, memories)?;
            let bytes = memories[target].span.size();
            Ok(ModelLink { key: "memories", role: role.clone(), target, bytes })
        });
        let listened = file.interrupts.keys().enumerate().map(|(target, role)| {
            Ok(ModelLink { key: "interrupts", role: role.clone(), target, bytes: 0 })
        });
        let links = private.chain(listened).collect::<Result<_>>()?;
        let window = file.registers.as_ref().map(|name| registers(at, name, memories));
        Ok(DeviceSpec {
            registers: window.transpose()?,
            listens: IndexMap::new(),
            buses: at.key("buses").listed("bus", &file.buses, &self.file.buses)?,
            priority: at.key("priority").within(file.priority.unwrap_or(0), 0..=255)? as u8,
            period: crate::spec::workload::length(&at.key("period"), file.period)?,
            recipe: self.libraries.recipe(
                at,
                (&file.model, Kind::Device),
                &file.parameters,
                links,
            )?,
        })
    }
}

/// We cannot see how long a model keeps a value in its registers, nor change their timing.
fn registers(at: &TomlKey<'_>, name: &str, memories: &IndexMap<String, Memory>) -> Result<usize> {
    let at = at.key("registers");
    let index = at.find("memory", name, memories)?;
    let memory = &memories[index];
    let is_bare = memory.regions().iter().all(|(_, protection)| protection.is_none());
    if memory.worst_ser() == Ser::ZERO && is_bare && memory.latency == Duration::ZERO {
        return Ok(index);
    }
    Err(at
        .error(format!("the model keeps `{name}`, so that can have no rate, protection or latency"))
        .fix("give it `immune = true` alone, and charge the device's flip-flops in [outside]"))
}

fn check_owners(at: &TomlKey<'_>, files: &IndexMap<String, DeviceFile>) -> Result<()> {
    let mut owners = IndexMap::new();
    for (name, file) in files {
        let at = at.key(name);
        let private = file.memories.iter().map(|(role, own)| (at.key("memories").key(role), own));
        for (at, memory) in
            private.chain(file.registers.iter().map(|own| (at.key("registers"), own)))
        {
            if let Some(owner) = owners.insert(memory, name) {
                let error = at.error(format!("`{memory}` already belongs to `{owner}`"));
                return Err(error.fix("declare another memory"));
            }
        }
    }
    Ok(())
}
