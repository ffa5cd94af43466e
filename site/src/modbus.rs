//! The driver of a Modbus TCP device.
//!
//! A device's watchdog restarts with any request. So its timeout is kept within what is left of the
//! offer at each poll, and the driver itself writes the fallback once that is no longer possible.

use std::{io, time::Duration};

use tokio::{net::TcpStream, runtime::Runtime};
use tokio_modbus::{
    Slave,
    client::{Context, Reader, Writer, tcp},
};
use uzawa_problems::device::{Encoding, Modbus, Register, Setting, Watchdog};

use crate::{
    Device, DeviceError, Error, Offer, Reporter,
    clock::{Clock, SystemClock},
};

/// The longest wait for a connection or an answer.
const PATIENCE: Duration = Duration::from_secs(2);
/// The shortest timeout that a watchdog is given, and that of an offer which does not expire.
const TIMEOUTS: [f64; 2] = [1.0, 64.0];

pub(crate) struct Driver {
    runtime: Runtime,
    link: Link,
}

struct Link {
    map: Modbus,
    clock: SystemClock,
    reporter: Option<Reporter>,
    connection: Option<Context>,
    /// The newest offer, and when it was made.
    offer: Option<(Offer, Duration)>,
    /// The timeout and the fallback that the device has been given on this connection.
    watchdog: [Option<f64>; 2],
    has_warned: bool,
}

impl Driver {
    pub fn new(map: &Modbus) -> Result<Self, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let (clock, reporter, connection, offer, watchdog, has_warned) = Default::default();
        let link =
            Link { map: map.clone(), clock, reporter, connection, offer, watchdog, has_warned };
        Ok(Self { runtime: runtime.map_err(Error::fault)?, link })
    }
}

impl Device for Driver {
    fn open(&mut self, reporter: Reporter) {
        self.link.reporter = Some(reporter);
    }

    fn apply(&mut self, offer: &Offer) -> Result<(), DeviceError> {
        self.link.offer =
            Some((offer.clone(), self.link.clock.now().steady.saturating_sub(offer.age)));
        self.runtime.block_on(self.link.write_offer())
    }

    fn poll(&mut self) -> Duration {
        let link = &mut self.link;
        let polled = self.runtime.block_on(async {
            link.write_offer().await?;
            link.read_all().await
        });
        if let (Err(error), Some(reporter)) = (polled, &link.reporter) {
            reporter.failed(error);
        }
        let shortest = Duration::from_secs_f64(TIMEOUTS[0] / 4.0);
        let is_short = link.map.write.is_some()
            && link.watchdog[0].is_none_or(|own| own <= 4.0 * link.map.interval.as_secs_f64());
        if is_short { link.map.interval.min(shortest) } else { link.map.interval }
    }
}

impl Link {
    async fn write_offer(&mut self) -> Result<(), DeviceError> {
        let Some(((register, Watchdog { timeout, fallback }), (mut offer, made))) =
            self.map.write.clone().zip(self.offer.clone())
        else {
            return Ok(());
        };
        self.connect().await?;
        let is_new = offer.age.is_zero() || self.watchdog[0].is_none();
        offer.age = self.clock.now().steady.saturating_sub(made);
        let left = offer.valid_for().map_or(2.0 * TIMEOUTS[1], |left| left.as_secs_f64());
        // It changes rarely, since a device may keep it in flash memory.
        let wanted = (left / 2.0).log2().floor().exp2().clamp(TIMEOUTS[0], TIMEOUTS[1]);
        let seconds = match timeout {
            Setting::Fixed(seconds) => seconds,
            Setting::Register(own) => {
                let kept = self.watchdog[0].filter(|old| *old <= left && 4.0 * old > wanted);
                kept.unwrap_or(wanted.max(own.scale))
            }
        };
        for (at, setting, value) in [(1, fallback, offer.fallback()), (0, timeout, seconds)] {
            if let Setting::Register(own) = setting
                && self.watchdog[at] != Some(value)
            {
                self.write(own, value).await?;
            }
            self.watchdog[at] = Some(value);
        }
        let ends_in_time = seconds <= left || offer.valid_for().is_none();
        if !ends_in_time
            && is_new
            && offer.value() != offer.fallback()
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let cause = format!(
                "its watchdog waits {seconds} s, but an offer holds for only {left:.1} s, so it gets its fallback; shorten the watchdog, or lengthen the lease and max_interval"
            );
            self.reporter.iter().for_each(|reporter| reporter.warn(&cause));
        }
        let value = if ends_in_time { offer.value() } else { offer.fallback() };
        self.write(register, value).await?;
        // Some registers can only be written.
        match self.read(register).await {
            Ok(kept) if kept.abs() > value.abs() * (1.0 + 1e-6) => Err(DeviceError::Refused(
                format!("register {} reads {kept} after {value} was written", register.address),
            )),
            Err(error @ DeviceError::Unreachable(_)) => Err(error),
            _ => Ok(()),
        }
    }

    async fn read_all(&mut self) -> Result<(), DeviceError> {
        let (mut drawn, mut readings) = (Vec::new(), Vec::new());
        for register in self.map.drawn.clone() {
            drawn.push(self.read(register).await?);
        }
        for (name, register) in self.map.read.clone() {
            readings.push((name, self.read(register).await?));
        }
        let Some(reporter) = &self.reporter else { return Ok(()) };
        drawn.into_iter().reduce(f64::max).into_iter().for_each(|value| reporter.drawn(value));
        if !readings.is_empty() {
            reporter.readings(readings);
        }
        Ok(())
    }

    async fn connect(&mut self) -> Result<&mut Context, DeviceError> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                self.watchdog = [None; 2];
                let stream =
                    tokio::time::timeout(PATIENCE, TcpStream::connect(&self.map.address)).await;
                let stream = stream.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
                let refuse =
                    |error| DeviceError::Unreachable(format!("{}: {error}", self.map.address));
                tcp::attach_slave(stream.map_err(refuse)?, Slave(self.map.unit))
            }
        };
        Ok(self.connection.insert(connection))
    }

    async fn write(&mut self, register: Register, value: f64) -> Result<(), DeviceError> {
        let at = register.address;
        let words = encode(register, value).ok_or_else(|| {
            DeviceError::Refused(format!("{value} does not fit in register {at}"))
        })?;
        let connection = self.connect().await?;
        let request = match words[..] {
            [word] => connection.write_single_register(at, word),
            _ => connection.write_multiple_registers(at, &words),
        };
        let answer = tokio::time::timeout(PATIENCE, request).await;
        self.judge(at, answer.ok())
    }

    async fn read(&mut self, register: Register) -> Result<f64, DeviceError> {
        let (at, count, connection) =
            (register.address, register.encoding.words(), self.connect().await?);
        let request = match register.is_input {
            true => connection.read_input_registers(at, count),
            false => connection.read_holding_registers(at, count),
        };
        let answer = tokio::time::timeout(PATIENCE, request).await;
        let value =
            decode(register, self.judge(at, answer.ok())?).filter(|value| value.is_finite());
        value.ok_or_else(|| DeviceError::Refused(format!("register {at} holds no number")))
    }

    /// Anything but a proper answer ends the connection, since a late one would pass for the next.
    fn judge<T>(
        &mut self,
        at: u16,
        answer: Option<tokio_modbus::Result<T>>,
    ) -> Result<T, DeviceError> {
        let cause = match answer {
            Some(Ok(answer)) => {
                return answer
                    .map_err(|code| DeviceError::Refused(format!("register {at}: {code}")));
            }
            Some(Err(error)) => error.to_string(),
            None => format!("no answer within {PATIENCE:?}"),
        };
        self.connection = None;
        Err(DeviceError::Unreachable(format!("{}: {cause}", self.map.address)))
    }
}

/// A whole number is rounded towards 0, so that no more is written than is offered.
fn encode(register: Register, value: f64) -> Option<Vec<u16>> {
    let units = value / register.scale;
    let whole = (units * (1.0 + 1e-12)).trunc() as i64;
    let bits = match register.encoding {
        Encoding::U16 => return Some(vec![whole.try_into().ok()?]),
        Encoding::I16 => return Some(vec![i16::try_from(whole).ok()?.cast_unsigned()]),
        Encoding::U32 => whole.try_into().ok()?,
        Encoding::I32 => i32::try_from(whole).ok()?.cast_unsigned(),
        Encoding::F32 => (units as f32).to_bits(),
    };
    let (high, low) = ((bits >> 16) as u16, bits as u16);
    Some(if register.is_swapped { vec![low, high] } else { vec![high, low] })
}

fn decode(register: Register, mut words: Vec<u16>) -> Option<f64> {
    if register.is_swapped {
        words.reverse();
    }
    let bits = words.iter().fold(0_u32, |bits, word| bits << 16 | u32::from(*word));
    let units = match register.encoding {
        Encoding::U16 | Encoding::U32 => f64::from(bits),
        Encoding::I16 => f64::from((bits as u16).cast_signed()),
        Encoding::I32 => f64::from(bits.cast_signed()),
        Encoding::F32 => f64::from(f32::from_bits(bits)),
    };
    (words.len() == usize::from(register.encoding.words())).then_some(units * register.scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_stored_high_word_first_and_never_rounded_up() {
        let of = |encoding, scale, is_swapped| Register {
            encoding,
            scale,
            is_swapped,
            ..Register::new(0)
        };
        assert_eq!(encode(of(Encoding::U16, 0.1, false), 6.0), Some(vec![60]));
        assert_eq!(encode(of(Encoding::U16, 1.0, false), 6.9), Some(vec![6]));
        assert_eq!(encode(of(Encoding::U16, 1.0, false), -1.0), None);
        assert_eq!(encode(of(Encoding::F32, 1.0, false), 16.0), Some(vec![0x4180, 0]));
        assert_eq!(encode(of(Encoding::I32, 1.0, true), -2.0), Some(vec![0xfffe, 0xffff]));
        assert_eq!(decode(of(Encoding::I16, 0.5, false), vec![0xfffe]), Some(-1.0));
        assert_eq!(decode(of(Encoding::U32, 1.0, true), vec![2, 1]), Some(65_538.0));
        assert_eq!(decode(of(Encoding::F32, 1.0, false), vec![1]), None);
    }
}
