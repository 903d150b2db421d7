//! Puts one robot's odometry in the order of its stamps, and notices when the clock jumps back.

use std::collections::VecDeque;

use crate::online::model::{BadInput, Seconds, Stamp, seconds_between};
use crate::online::parameters::Parameters;
use crate::online::sensors::Observation;

/// So many messages in a row show that the clock is where they say, and not where one stray message said.
const WITNESSES: usize = 5;
/// The most messages in the reordering window.
const MAX_WINDOW: usize = 1024;
/// A message that is so many seconds ahead of the one before is not believed until another follows it.
const LEAP: f64 = 3600.0;
/// Nor is one that is so many times the last gap ahead, if going back from it would be a jump.
const LEAP_IN_GAPS: f64 = 10.0;

/// What became of a message.
#[derive(Debug, PartialEq)]
pub enum Admission {
    /// It is the latest word on where the robot is.
    Newest,
    /// It was put in its place, before a newer one.
    Reordered,
    /// It was dropped, or is held as a sign of a jump.
    Refused,
    /// It is the last of enough messages from the past, which [`Sequencer::restart`] hands back.
    ClockJumped,
}

/// How long to go on waiting for a message that would come before those in the window.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Patience {
    /// Until a message that is newer by `reorder_window` has come.
    Window,
    /// The input has gone quiet: only a lone message from far ahead still waits.
    Quiet,
    /// Nothing waits.
    None,
}

#[derive(Debug, Default)]
pub struct Sequencer {
    /// Not yet released, in ascending order.
    window: VecDeque<Observation>,
    released: Option<Stamp>,
    /// The seconds between the last two released messages.
    last_gap: Option<f64>,
    /// Messages in a row from far before `released`.
    from_the_past: Vec<Observation>,
    /// How many messages in a row came from far before the last of the window.
    overtaken: usize,
}

impl Sequencer {
    /// Goes on after the stamp that a journal ended with.
    pub fn resume(released: Option<Stamp>) -> Self {
        Self { released, ..Self::default() }
    }

    /// Takes a message. `drop` hears of each one that is given up, which may be an earlier one.
    pub fn admit(
        &mut self,
        record: Observation,
        parameters: &Parameters,
        mut drop: impl FnMut(BadInput),
    ) -> Admission {
        let stamp = record.header.stamp;
        if self.is_long_past(stamp, parameters) {
            if self.from_the_past.last().is_some_and(|last| last.header.stamp == stamp) {
                drop(repeated(stamp));
                return Admission::Refused;
            }
            self.from_the_past.push(record);
            return if self.from_the_past.len() >= WITNESSES {
                Admission::ClockJumped
            } else {
                Admission::Refused
            };
        }
        self.dismiss_past(&mut drop);
        let place = self.window.binary_search_by_key(&stamp, |held| held.header.stamp);
        match (place, self.released) {
            (Ok(_), _) => drop(repeated(stamp)),
            (_, Some(released)) if stamp == released => drop(repeated(stamp)),
            (_, Some(released)) if stamp < released => drop(late(stamp)),
            (Err(place), _) => {
                self.window.insert(place, record);
                self.dismiss_future(stamp, parameters, drop);
                let newest = self.window.back().is_some_and(|last| last.header.stamp == stamp);
                return if newest { Admission::Newest } else { Admission::Reordered };
            }
        }
        Admission::Refused
    }

    /// Whether a stamp is so old that the clock may have jumped back to it.
    pub fn is_long_past(&self, stamp: Stamp, parameters: &Parameters) -> bool {
        self.released.is_some_and(|released| seconds_between(stamp, released) > parameters.clock_jump)
    }

    /// The next message that no other can come before any more.
    pub fn release(&mut self, parameters: &Parameters, patience: Patience) -> Option<Observation> {
        let (first, last) = (self.window.front()?.header.stamp, self.window.back()?.header.stamp);
        let gap = self.released.map(|before| seconds_between(before, first));
        let usual = self.last_gap.filter(|_| parameters.detect_odometry_resets);
        let leap = usual.map_or(LEAP, |gap| parameters.clock_jump.max(LEAP_IN_GAPS * gap).min(LEAP));
        let stray = first == last && gap.is_some_and(|gap| gap > leap);
        let due = seconds_between(first, last) >= parameters.reorder_window || self.window.len() > MAX_WINDOW;
        let waits = match patience {
            Patience::Window => stray || !due,
            Patience::Quiet => stray,
            Patience::None => false,
        };
        if waits {
            return None;
        }
        self.released = Some(first);
        self.last_gap = gap;
        self.window.pop_front()
    }

    /// Forgets the old clock, and hands back the messages that came from the new one.
    pub fn restart(&mut self) -> Vec<Observation> {
        std::mem::take(self).from_the_past
    }

    /// Gives up the messages from the past: they were late, and no jump.
    pub fn dismiss_past(&mut self, drop: impl FnMut(BadInput)) {
        self.from_the_past.drain(..).map(|record| late(record.header.stamp)).for_each(drop);
    }

    /// Gives up a message from the future, once enough others have shown that the clock is not there.
    fn dismiss_future(&mut self, stamp: Stamp, parameters: &Parameters, mut drop: impl FnMut(BadInput)) {
        let last = self.window.back().map_or(stamp, |last| last.header.stamp);
        let far_behind = seconds_between(stamp, last) > parameters.clock_jump + parameters.reorder_window;
        self.overtaken = if far_behind { self.overtaken + 1 } else { 0 };
        if self.overtaken >= WITNESSES {
            self.overtaken = 0;
            self.window.pop_back();
            let detail = format!("odometry at {} came among others near {}", Seconds(last), Seconds(stamp));
            drop(BadInput::new("stamp in the future", detail));
        }
    }
}

fn repeated(stamp: Stamp) -> BadInput {
    BadInput::new("repeated stamp", format!("odometry at {} came twice", Seconds(stamp)))
}

fn late(stamp: Stamp) -> BadInput {
    let detail = format!("odometry at {} came later than `reorder_window` allows", Seconds(stamp));
    BadInput::new("out of order", detail)
}
