//! Joins the two subscriptions of one topic into one stream: without repeats, and odometry in its order.
//!
//! The main subscription stops at a lost message until DDS has sent it again, while the spare one goes on
//! with copies of the later ones. Were those passed on, the rest would look like a jump of the clock. Nothing
//! says who sent a message, so odometry of the spare subscription is held until one of these shows it:
//!
//! - Its duplicate comes on the main subscription: it was a copy.
//! - The main subscription goes past its stamp without it: it was no copy, and goes first.
//! - The main subscription stays silent for longer than a repair takes.

use std::collections::VecDeque;
use std::time::Duration;

use super::bounds::{MAX_HELD, REPAIR_PATIENCE};
use super::deduplication::{Deduplication, Fingerprint};
use crate::online::Stamp;

/// How long the main subscription gets to hand over what a reliable publisher left behind.
const DRAIN_PATIENCE: Duration = Duration::from_millis(100);
/// Odometry that is further behind the main subscription may be a copy from after a jump of the clock.
const MAX_LAG: Stamp = 1_000_000_000;

/// Reads the stamp of a message.
pub(super) type StampReader = fn(&[u8]) -> Option<Stamp>;

/// A message that came too late to be passed on.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("DDS delayed it until later ones had come on the best-effort subscription")]
pub(super) struct Overtaken;

#[derive(Default)]
pub(super) struct Merge {
    deduplication: Deduplication,
    /// Only where the order matters. Without it nothing is held.
    read_stamp: Option<StampReader>,
    held: VecDeque<Held>,
    ready: VecDeque<Result<Vec<u8>, Overtaken>>,
    reliable_publishers: usize,
    /// Since when the main subscription has left held messages unanswered.
    unanswered_since: Option<Duration>,
    /// The stamp that was last passed on from the main subscription.
    main_stamp: Option<Stamp>,
    /// The stamps over which the spare subscription has carried the stream since then.
    lead: Option<(Stamp, Stamp)>,
}

struct Held {
    fingerprint: Fingerprint,
    stamp: Option<Stamp>,
    bytes: Vec<u8>,
}

impl Merge {
    pub fn new(read_stamp: Option<StampReader>) -> Self {
        Self { read_stamp, ..Self::default() }
    }

    pub fn keeps_order(&self) -> bool {
        self.read_stamp.is_some()
    }

    /// A new reliable publisher gets the whole wait, and nothing that came before it is taken for its own.
    pub fn note_reliable_publishers(&mut self, count: usize) {
        if self.keeps_order() && count > self.reliable_publishers {
            (self.unanswered_since, self.lead) = (None, None);
            self.deduplication.forget_spare();
        }
        self.reliable_publishers = count;
    }

    pub fn take_main(&mut self, bytes: Vec<u8>) {
        self.unanswered_since = None;
        if !self.deduplication.admit_main(self.deduplication.fingerprint(&bytes)) {
            return;
        }
        if let Some(stamp) = self.stamp(&bytes) {
            if self.lead.is_some_and(|(from, to)| from < stamp && stamp < to) {
                return self.ready.push_back(Err(Overtaken));
            }
            while self.first_is_settled(Some(stamp)) {
                self.release_first();
            }
            (self.main_stamp, self.lead) = (Some(stamp), None);
        }
        self.ready.push_back(Ok(bytes));
    }

    pub fn take_spare(&mut self, bytes: Vec<u8>) {
        let (fingerprint, stamp) = (self.deduplication.fingerprint(&bytes), self.stamp(&bytes));
        self.held.push_back(Held { fingerprint, stamp, bytes });
    }

    /// The next message of the joined stream.
    pub fn next(&mut self, now: Duration) -> Option<Result<Vec<u8>, Overtaken>> {
        while self.ready.is_empty()
            && self.is_holding()
            && (self.first_is_settled(self.main_stamp) || self.held.len() > MAX_HELD || self.outwaits(now))
        {
            self.release_first();
        }
        self.ready.pop_front()
    }

    /// Ends the wait of all that is held now.
    pub fn clear_held(&mut self) {
        while self.is_holding() {
            self.release_first();
        }
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether the first held message need not wait, with the main subscription at the stamp `reached`.
    fn first_is_settled(&self, reached: Option<Stamp>) -> bool {
        let is_passed = |stamp: Stamp| {
            Some(stamp) < reached && self.main_stamp.is_none_or(|main| main.saturating_sub(stamp) < MAX_LAG)
        };
        self.held.front().is_some_and(|first| {
            self.deduplication.came_on_main(first.fingerprint) || first.stamp.is_none_or(is_passed)
        })
    }

    fn release_first(&mut self) {
        let Some(Held { fingerprint, stamp, bytes }) = self.held.pop_front() else { return };
        if !self.deduplication.admit_spare(fingerprint) {
            return;
        }
        if let Some(stamp) = stamp {
            // The spare subscription may have missed the start of a stream.
            let start = stamp.saturating_sub(REPAIR_PATIENCE.as_nanos() as Stamp);
            self.lead = Some((self.lead.map(|(from, _)| from).or(self.main_stamp).unwrap_or(start), stamp));
        }
        self.ready.push_back(Ok(bytes));
    }

    /// Once true it stays so until the main subscription speaks, so a best-effort stream is late only once.
    fn outwaits(&mut self, now: Duration) -> bool {
        let patience = if self.reliable_publishers > 0 { REPAIR_PATIENCE } else { DRAIN_PATIENCE };
        now.saturating_sub(*self.unanswered_since.get_or_insert(now)) >= patience
    }

    fn stamp(&self, bytes: &[u8]) -> Option<Stamp> {
        self.read_stamp?(bytes)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use Event::{Main, Reliable, Spare, Tick};

    #[derive(Clone, Copy)]
    enum Event {
        Main(u8),
        Spare(u8),
        Reliable(usize),
        Tick,
    }

    /// A message is one byte, which is its stamp in tenths of a second.
    const ORDERED: Option<StampReader> = Some(|bytes| Some(Stamp::from(bytes[0]) * 100_000_000));

    /// Feeds events at their milliseconds, with one reliable publisher at first. Returns what is passed on,
    /// each with its time, and how many were overtaken.
    fn run(read_stamp: Option<StampReader>, events: &[(u64, Event)]) -> (Vec<(u64, u8)>, usize) {
        let (mut merge, mut passed, mut overtaken) = (Merge::new(read_stamp), Vec::new(), 0);
        merge.note_reliable_publishers(1);
        for &(time, event) in events {
            match event {
                Main(message) => merge.take_main(vec![message]),
                Spare(message) => merge.take_spare(vec![message]),
                Reliable(count) => merge.note_reliable_publishers(count),
                Tick => {}
            }
            while let Some(outcome) = merge.next(Duration::from_millis(time)) {
                match outcome {
                    Ok(bytes) => passed.push((time, bytes[0])),
                    Err(Overtaken) => overtaken += 1,
                }
            }
        }
        (passed, overtaken)
    }

    fn passed(events: &[(u64, Event)]) -> Vec<(u64, u8)> {
        let (passed, overtaken) = run(ORDERED, events);
        assert_eq!(overtaken, 0);
        passed
    }

    #[test]
    fn copies_that_come_before_the_first_reliable_message_wait_for_it() {
        let events = [(0, Spare(2)), (1, Spare(3)), (3000, Main(1)), (3001, Main(2)), (3002, Main(3))];
        assert_eq!(passed(&events), [(3000, 1), (3001, 2), (3002, 3)]);
    }

    #[test]
    fn a_lossy_reliable_stream_comes_out_whole_and_in_order_lap_after_lap() {
        let laps = || (0..3).flat_map(|_| 0..200);
        for seed in 0..200 {
            let (mut rng, mut events) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
            let (mut sent, mut delivered) = (0, 0);
            for message in laps() {
                sent += if rng.random_bool(0.02) { 20_000 } else { rng.random_range(50..150) };
                let is_lost = rng.random_bool(0.1);
                delivered = delivered.max(sent + rng.random_range(0..if is_lost { 6500 } else { 5 }));
                events.extend((!is_lost).then_some((sent, Spare(message))));
                events.extend([(delivered, Tick), (delivered, Main(message))]);
            }
            events.push((delivered + 60_000, Tick));
            events.sort_by_key(|event| event.0);
            assert!(passed(&events).iter().map(|entry| entry.1).eq(laps()), "seed {seed}");
        }
    }

    #[test]
    fn a_best_effort_stream_is_late_once() {
        let alone = [(0, Reliable(0)), (0, Spare(1)), (50, Spare(2)), (100, Tick), (101, Spare(3))];
        assert_eq!(passed(&alone), [(100, 1), (100, 2), (101, 3)]);
        let beside_an_idle_publisher = [(0, Spare(1)), (6999, Spare(2)), (7000, Tick), (7001, Spare(3))];
        assert_eq!(passed(&beside_an_idle_publisher), [(7000, 1), (7000, 2), (7001, 3)]);
    }

    #[test]
    fn a_reliable_publisher_that_takes_over_is_waited_for() {
        let before = [(0, Spare(1)), (7000, Tick)];
        let after = [(8000, Reliable(2)), (8000, Spare(3)), (9000, Main(2)), (9001, Main(3))];
        assert_eq!(passed(&[&before[..], &after].concat()), [(7000, 1), (9000, 2), (9001, 3)]);
    }

    #[test]
    fn best_effort_odometry_takes_its_place_among_the_reliable() {
        let pause = [(0, Main(1)), (1000, Spare(20)), (2000, Spare(40)), (3000, Spare(70)), (3500, Main(60))];
        assert_eq!(passed(&pause), [(0, 1), (3500, 20), (3500, 40), (3500, 60)]);
        let a_little_late = [(0, Main(5)), (1, Spare(5)), (2, Spare(4))];
        assert_eq!(passed(&a_little_late), [(0, 5), (2, 4)]);
    }

    #[test]
    fn after_too_long_a_repair_the_stream_does_not_go_back() {
        let stall = [(0, Main(1)), (1, Spare(4)), (2, Spare(6)), (7001, Tick)];
        let repair: Vec<_> = (2..=7).map(|message| (9000, Main(message))).collect();
        let (passed, overtaken) = run(ORDERED, &[&stall[..], &repair].concat());
        assert_eq!((passed, overtaken), (vec![(0, 1), (7001, 4), (7001, 6), (9000, 7)], 3));
        let at_the_start = [(0, Spare(3)), (7000, Tick), (9000, Main(2)), (9001, Main(3)), (9002, Main(4))];
        assert_eq!(run(ORDERED, &at_the_start), (vec![(7000, 3), (9002, 4)], 1));
    }

    #[test]
    fn a_true_jump_back_is_passed_on() {
        let events = [(0, Main(5)), (1, Spare(8)), (7001, Tick), (9000, Main(1)), (9001, Main(6))];
        assert_eq!(passed(&events), [(0, 5), (7001, 8), (9000, 1), (9001, 6)]);
        let played = [(0, Reliable(0)), (0, Spare(1)), (1, Spare(3)), (100, Tick)];
        let again = [(200, Reliable(1)), (201, Main(1)), (202, Main(2))];
        assert_eq!(passed(&[&played[..], &again].concat()), [(100, 1), (100, 3), (201, 1), (202, 2)]);
    }

    #[test]
    fn where_order_does_not_matter_nothing_waits() {
        let events = [(0, Main(1)), (1, Spare(1)), (2, Spare(3)), (3, Main(2)), (4, Main(3))];
        assert_eq!(run(None, &events), (vec![(0, 1), (2, 3), (3, 2)], 0));
    }

    #[test]
    fn what_is_held_is_bounded_and_comes_out_at_the_end() {
        let mut merge = Merge::new(ORDERED);
        merge.note_reliable_publishers(1);
        (0..MAX_HELD + 3).for_each(|_| merge.take_spare(vec![1]));
        let drain = |merge: &mut Merge| std::iter::from_fn(|| merge.next(Duration::ZERO)).count();
        assert_eq!(drain(&mut merge), 3);
        merge.clear_held();
        assert_eq!((drain(&mut merge), merge.is_holding()), (MAX_HELD, false));
    }
}
