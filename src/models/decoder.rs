//! The address decoder in front of a memory that repeats, has banks, or has a bit-band region.

use std::ops::Range;
use std::sync::Arc;

use crate::kernel::{Command, Context, Model, ModelId, Payload, Response};
use crate::spec::platform::{AddressMap, MappedPart};
use crate::trace::MemoryId;
use crate::units::{Address, AddressRange, Duration};

/// A target that takes platform addresses. It cuts each transaction into the parts that the map
/// gives, and sends those to their memories one after the other. It grants no direct access.
#[derive(Clone)]
pub(crate) struct MemoryDecoder {
    map: Arc<AddressMap>,
    /// What serves each memory.
    targets: Arc<[ModelId]>,
}

impl MemoryDecoder {
    pub(crate) fn new(map: Arc<AddressMap>, targets: Arc<[ModelId]>) -> Self {
        Self { map, targets }
    }

    /// Has `send` carry out each part of each beat as a payload of its own, until one fails.
    fn split(&self, whole: &mut Payload<'_>, mut send: impl FnMut(MappedPart, &mut Payload<'_>)) {
        let (length, width, mask) = (whole.data.len(), whole.span() as usize, whole.byte_enable);
        whole.response = Response::BurstError;
        for beat in (0..length).step_by(width.max(1)) {
            let end = Address(whole.address.0 + width.min(length - beat) as u64);
            for part in self.map.parts(AddressRange::between(whole.address, end)) {
                let first = beat + (part.addresses.base().0 - whole.address.0) as usize;
                let bytes = first..first + part.addresses.size() as usize;
                let enables = enables_of(mask, bytes.clone());
                let own = Payload::new(whole.command, Address(part.offset), &mut whole.data[bytes]);
                let mut own = Payload { byte_enable: &enables, sideband: whole.sideband, ..own };
                send(part, &mut own);
                whole.response = own.response;
                if whole.response != Response::Ok {
                    return;
                }
            }
        }
    }

    /// Serves a word of a bit-band region. Only a word's lowest bit counts.
    fn access_bit(
        &self,
        part: MappedPart,
        bit: u8,
        word: &mut Payload<'_>,
        delay: &mut Duration,
        cx: &mut Context,
    ) {
        let (mut byte, sideband) = ([0], word.sideband);
        let mut send = |command, byte: &mut [u8], cx: &mut Context| {
            let mut own = Payload { sideband, ..Payload::new(command, Address(part.offset), byte) };
            cx.transport(self.targets[part.memory], &mut own, delay);
            own.response
        };
        word.response = send(Command::Read, &mut byte, cx);
        if word.command != Command::Write {
            word.data.fill(0);
            word.data[0] = byte[0] >> bit & 1;
        } else if word.byte_enable.first() != Some(&false) {
            byte[0] = byte[0] & !(1 << bit) | (word.data[0] & 1) << bit;
            // Lifetimes must go on through this write. Fault injection follows the data itself.
            match cx.tap {
                Some(_) => word.response = send(Command::Write, &mut byte, cx),
                None => cx.write_unseen(MemoryId(part.memory as u16), part.offset, &byte),
            }
        }
    }
}

/// The enables of some bytes of a payload whose `mask` repeats along its data.
fn enables_of(mask: &[bool], bytes: Range<usize>) -> Vec<bool> {
    if mask.is_empty() { Vec::new() } else { bytes.map(|index| mask[index % mask.len()]).collect() }
}

impl Model for MemoryDecoder {
    fn transport(&mut self, payload: &mut Payload<'_>, delay: &mut Duration, cx: &mut Context) {
        self.split(payload, |part, own| match part.bit {
            Some(bit) => self.access_bit(part, bit, own, delay, cx),
            None => cx.transport(self.targets[part.memory], own, delay),
        });
    }

    fn transport_debug(&mut self, payload: &mut Payload<'_>, cx: &mut Context) -> usize {
        self.split(payload, |part, own| match part.bit {
            Some(_) => own.response = Response::AddressError,
            None => _ = cx.transport_debug(self.targets[part.memory], own),
        });
        if payload.response == Response::Ok { payload.data.len() } else { 0 }
    }
}
