//! Amalthea's quantities and distributions. An attribute that is absent has its default, mostly 0.

use super::model::kind;
use crate::error::{Error, Result};
use crate::import::xml::Element;
use crate::units::{Clock, Duration, Quantity};

fn misspelt(element: Element<'_>, cause: String) -> Error {
    element.error(cause).fix("correct it in the model")
}

pub(super) fn number(element: Element<'_>, attribute: &str) -> Result<Option<f64>> {
    let Some(text) = element.attribute(attribute) else { return Ok(None) };
    match text.trim().parse::<f64>() {
        Ok(number) if number.abs() < 1e18 => Ok(Some(number)),
        _ if text.contains(',') => {
            let cause = format!("the comma in `{text:.40}` could mark decimals or thousands");
            Err(misspelt(element, cause))
        }
        _ => Err(misspelt(element, format!("`{text:.40}` is no number below 10^18"))),
    }
}

fn quantity<Q: Quantity>(element: Element<'_>) -> Result<Q> {
    let [value, unit] = ["value", "unit"].map(|name| element.attribute(name));
    let text = format!("{:.40} {:.40}", value.unwrap_or("0"), unit.unwrap_or_default());
    Q::parse(&text).map_err(|cause| misspelt(element, cause))
}

pub(super) fn time<'a>(parent: Element<'a>, tag: &'a str) -> Result<Option<Duration>> {
    parent.child(tag).map(quantity).transpose()
}

/// That of a frequency domain, unless it is zero.
pub(super) fn clock(domain: Element<'_>) -> Result<Option<Clock>> {
    let Some(value) = domain.child("defaultValue") else { return Ok(None) };
    let is_given = number(value, "value")?.is_some_and(|hertz| hertz != 0.0);
    is_given.then(|| quantity(value)).transpose()
}

/// An element's `size` in whole bytes, unless that is zero. Here a kB is 1000 bytes.
pub(super) fn bytes(parent: Element<'_>) -> Result<Option<u64>> {
    let Some(size) = parent.child("size") else { return Ok(None) };
    let value = number(size, "value")?.unwrap_or(0.0);
    let unit = size.attribute("unit").unwrap_or_default();
    let split = unit.strip_suffix("bit").zip(Some(1.0)).or(unit.strip_suffix('B').zip(Some(8.0)));
    let bits = split.and_then(|(prefix, bits)| {
        let prefix = prefix.to_lowercase();
        let (letter, base) =
            prefix.strip_suffix('i').map_or((&prefix[..], 1000f64), |it| (it, 1024.0));
        let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == letter)?;
        Some(value * bits * base.powi(power as i32))
    });
    let cause = || format!("`{value} {unit:.40}` is no size, such as 4 KiB or 16 bit");
    match bits {
        _ if value == 0.0 => Ok(None),
        Some(bits @ 0.0..1e15) => Ok(Some((bits / 8.0).ceil() as u64)),
        _ => Err(misspelt(size, cause())),
    }
}

/// The mean of a distribution of whole numbers, or of a statistic.
pub(super) fn mean(deviation: Element<'_>) -> Result<f64> {
    let get = |name| number(deviation, name);
    let (low, high) = (get("lowerBound")?, get("upperBound")?);
    let between = |share: f64| low.unwrap_or(0.0) * (1.0 - share) + high.unwrap_or(0.0) * share;
    let mean = match kind(deviation).trim_start_matches("DiscreteValue") {
        "Constant" | "SingleValueStatistic" => get("value")?.unwrap_or(0.0),
        "MinAvgMaxStatistic" => get("avg")?.or(get("max")?).unwrap_or(0.0),
        "GaussDistribution" => {
            let mean = get("mean")?.unwrap_or(0.0);
            mean.max(low.unwrap_or(mean)).min(high.unwrap_or(f64::MAX))
        }
        "BetaDistribution" => {
            let (alpha, beta) = (get("alpha")?.unwrap_or(1.0), get("beta")?.unwrap_or(1.0));
            between(alpha / (alpha + beta))
        }
        "Histogram" => {
            let (mut sum, mut count) = (0.0, 0.0);
            for entry in deviation.children("entries") {
                let occurrences = number(entry, "occurrences")?.unwrap_or(1.0);
                (sum, count) = (sum + occurrences * mean(entry)?, count + occurrences);
            }
            sum / count
        }
        _ => get("average")?.unwrap_or(between(0.5)),
    };
    match mean {
        0.0..1e18 => Ok(mean),
        _ => Err(misspelt(deviation, "this has no mean from 0 up".to_owned())),
    }
}
