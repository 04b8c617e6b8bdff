//! Snapshots and flipped bits, on the car radio.

mod ip;

use super::soc::Soc;
use crate::source::System;
use crate::spec::{TomlFile, Workload};
use crate::trace::{Access, MemoryId};
use crate::units::{Address, Duration, Time};

const PLATFORM: &str = include_str!("../../../platforms/car-radio.toml");

pub(super) fn radio() -> System {
    radio_on(PLATFORM)
}

fn radio_on(platform: &str) -> System {
    let document = |text| TomlFile::new("example".as_ref(), text).unwrap();
    let platform = crate::source::check_platform(&document(platform)).unwrap();
    let workload = Workload::without_includes(
        document(include_str!("../../../workloads/car-radio.toml")),
        &platform,
        &Default::default(),
    );
    System::new(platform, workload.unwrap()).unwrap()
}

fn fm_at(radio: &System, microseconds: u64) -> Soc<'_> {
    let mode = &radio.workload.modes["fm"];
    let mut soc = radio.build(mode, &mode.schedules[0]).unwrap();
    soc.advance(Time::ZERO + Duration::from_us(microseconds), &mut ()).unwrap();
    soc
}

/// The accesses and the sound from now to the tenth millisecond.
fn play(mut soc: Soc<'_>) -> (Vec<Access>, Vec<u8>) {
    let speaker = soc.system.workload.objects["speaker"].span;
    let (mut accesses, mut sound) = (Vec::new(), Vec::new());
    for millisecond in 3..=10 {
        soc.advance(Time::ZERO + Duration::from_ms(millisecond), &mut accesses).unwrap();
        sound.extend(soc.peek(speaker.base(), speaker.size()));
    }
    (accesses, sound)
}

#[test]
fn a_run_that_is_saved_in_the_middle_of_a_job_goes_on_as_if_unbroken() {
    let radio = radio();
    let unbroken = play(fm_at(&radio, 2000));
    let mut soc = fm_at(&radio, 2123);
    let (first, second) = (play(soc.snapshot()), play(soc));
    assert!(first == second && first.1 == unbroken.1);
    assert!(unbroken.0.ends_with(&first.0) && first.0.len() < unbroken.0.len());
}

#[test]
fn a_flipped_bit_changes_the_sound_in_live_data_and_not_in_dead() {
    let radio = radio();
    let mut soc = fm_at(&radio, 2000);
    let golden = play(soc.snapshot()).1;
    for (object, is_live) in [
        ("fm_taps", true),
        ("delay_line", true),
        ("tone_state", true),
        ("baseband", false),
        ("am_taps", false),
    ] {
        let (mut struck, address) =
            (soc.snapshot(), Address(radio.workload.objects[object].span.base().0 + 1));
        let byte = struck.peek(address, 1)[0];
        struck.load(address, &[byte ^ 0x20]);
        assert_eq!(play(struck).1 != golden, is_live, "{object}");
    }
}

/// Puts both memories under a scheme with these keys.
fn protected(platform: &str, scheme: &str) -> String {
    let platform = platform.replace("\nser =", "\nprotection = 'it'\nser =");
    format!("{platform}\n[schemes]\nit = {{ {scheme} }}")
}

#[test]
fn protection_moves_no_access_unless_it_takes_time() {
    let direct = PLATFORM.replace("[dsps.dsp]", "[dsps.dsp]\ndmi = true");
    for platform in [PLATFORM, &direct] {
        let played = |platform: &str| play(fm_at(&radio_on(platform), 2000));
        let plain = played(platform);
        let free = played(&protected(platform, "code = 'secded', word_bits = 64, scrub = '1 ms'"));
        let slow = played(&protected(platform, "code = 'secded', latency = '100 ps'"));
        assert!(free == plain);
        assert!(slow.0 != plain.0 && slow.1 == plain.1);
    }
}

#[test]
fn a_flipped_coefficient_is_heard_unless_its_code_corrects_it() {
    let golden = play(fm_at(&radio(), 2000)).1;
    for (code, heard, alarms) in [
        ("none", true, (false, false)),
        ("parity", true, (false, true)),
        ("sec", false, (true, false)),
    ] {
        let radio = radio_on(&protected(PLATFORM, &format!("code = '{code}'")));
        let mut soc = fm_at(&radio, 2000);
        let taps = radio.workload.objects["fm_taps"].span.base();
        match code {
            "none" => soc.flip(Address(taps.0 + 1), 5),
            _ => soc.flip(taps, 13),
        }
        assert_eq!(play(soc.snapshot()).1 != golden, heard, "{code}");
        soc.advance(Time::ZERO + Duration::from_ms(3), &mut ()).unwrap();
        let raised = soc.alarms(MemoryId(1));
        assert_eq!((raised.corrections > 0, raised.detections > 0), alarms, "{code}");
    }
}
