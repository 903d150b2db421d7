//! Two versions of one stretch of a path, and where to change from one to the other.
//!
//! The *head* follows odometry forwards from before the trouble, and the *tail* follows it backwards from
//! where the map puts the robot afterwards. A cut takes the keyframes up to one from the head and those from
//! another on from the tail. Each landmark goes with the keyframe that saw it first.

use crate::graph::{Measurement, Point, Pose, Rows, Values};
use crate::online::faults::corrections::Corrected;
use crate::online::faults::evidence::{Chain, Evidence, Reading, Target};
use crate::online::faults::hypothesis::{Hypothesis, Score};
use crate::online::model::{SensorKind, Stamp, angle, apart, distance, interpolate, median, seconds_between};

/// The numbers of steps over which a slip may be spread.
const LENGTHS: [usize; 11] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48];
/// The price of a slip. Two rejected loop closures cost less.
const SLIP_PRICE: f64 = 36.0;
/// The price of each further step of a slip.
const SLIP_STEP_PRICE: f64 = 4.0;
/// The price of a slip in which the robot stood.
const STANDING_PRICE: f64 = 32.0;
/// The price of each step of it. That is low, since standing leaves no motion to explain.
const STANDING_STEP_PRICE: f64 = 0.5;
/// The speed, in metres a second, above which a motion that odometry missed is the less likely the faster it is.
const SPEED: f64 = 1.0;
/// The standard deviation of the distance between the keyframes before and after a robot stood.
const STANDING_METRES: f64 = 0.4;
/// The same of the angle between them.
const STANDING_RADIANS: f64 = 0.2;
/// A step is a pause of odometry if it took so many seconds, and so many times what most do.
const PAUSE: f64 = 4.0;
/// A slip is slight if it is shorter than this, and turns by less than [`SLIGHT_RADIANS`].
const SLIGHT_METRES: f64 = 1.0;
const SLIGHT_RADIANS: f64 = 0.8;
/// The most that a slight slip costs extra, since it may as well be noise that was understated.
const SLIGHT_SURCHARGE: f64 = 120.0;
/// An error of fewer metres and radians than this in each step is drift, and no slip.
const DRIFT: f64 = 0.1;
/// Odometry that is as good as it says leaves at most this median cost for each degree of freedom, since the map
/// follows much of its noise.
const SOUND_ODOMETRY: f64 = 0.3;
/// Cuts that differ in loss by less than this are as good as each other.
const TIE: f64 = 2.0;

/// The last keyframe of the head and the first of the tail, by their positions in the chain.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub before: usize,
    pub after: usize,
    pub stood: bool,
    pub price: f64,
}

pub struct Fork<'a> {
    pub chain: &'a Chain,
    /// The positions in the chain between which the cut may lie.
    pub window: [usize; 2],
    /// Both for the whole chain.
    pub head: Vec<Pose>,
    pub tail: Vec<Pose>,
    /// For each landmark that goes with a keyframe of the window or after it: that keyframe's position, and
    /// its own in that frame.
    riders: Vec<Option<(usize, Point)>>,
    observations: Vec<Observed>,
    /// Of each keyframe, from the first.
    seconds: Vec<f64>,
    /// What prices are multiplied by: slips cost more where all odometry is worse than it says.
    price_scale: f64,
}

/// An observation by the positions in the chain of its ends; what does not go with the chain is at 0.
struct Observed {
    ends: [usize; 2],
    /// With both ends in the head, with one in each, and with both in the tail.
    losses: [f64; 3],
    /// With an end among the steps that give way.
    neutral: f64,
    /// It was made late in a pause, so the robot may have left its keyframe by then.
    is_late: bool,
}

impl<'a> Fork<'a> {
    /// `first_seen` has, for each landmark that is not held by anything else, the reading that came first.
    pub fn new(
        evidence: &Evidence,
        (incumbent, corrected): (&Hypothesis, &Corrected),
        first_seen: &[Option<Reading>],
        chain: &'a Chain,
        window: [usize; 2],
        [head, tail]: [Vec<Pose>; 2],
    ) -> Self {
        let values = &incumbent.values;
        let rider = |(first, &place): (&Option<Reading>, &Point)| {
            let first = first.as_ref()?;
            let at = chain.position(first.keyframe).filter(|&at| at > window[0])?;
            Some(match corrected.graph.factors()[first.factor].measurement {
                Measurement::Sighting(seen) if !incumbent.score(first).is_kept => (at, seen.position),
                _ => (at, values.poses[first.keyframe.index()].inverse().transform(place)),
            })
        };
        let riders = first_seen.iter().zip(&values.landmarks).map(rider).collect();
        let start = evidence.stamp_of(chain.keyframes[0]);
        let seconds =
            chain.keyframes.iter().map(|&key| seconds_between(start, evidence.stamp_of(key))).collect();
        let costs =
            chain.steps.iter().map(|&step| incumbent.scores[step].cost / incumbent.scores[step].freedom);
        let price_scale = (median(costs).unwrap_or_default() / SOUND_ODOMETRY).max(1.0);
        let mut fork =
            Self { chain, window, head, tail, riders, observations: Vec::new(), seconds, price_scale };
        fork.observations = fork.observe(evidence, incumbent, corrected);
        fork
    }

    fn observe(&self, evidence: &Evidence, incumbent: &Hypothesis, corrected: &Corrected) -> Vec<Observed> {
        let [heads, tails] =
            [&self.head, &self.tail].map(|poses| self.placed(&incumbent.values, |at| poses[at]));
        let (mut mixed, mut rows) = (heads.clone(), Rows::new(corrected.graph.dimension()));
        let mut observations = Vec::new();
        for reading in evidence.readings.iter().filter(|reading| reading.kind != SensorKind::Odometry) {
            let far = match reading.target {
                Target::Keyframe(key) => self.chain.position(key),
                Target::Landmark(key) => self.riders[key.index()].map(|(at, _)| at),
                Target::World => None,
            };
            let mut ends = [far, self.chain.position(reading.keyframe)].map(Option::unwrap_or_default);
            ends.sort_unstable();
            if ends[1] <= self.window[0]
                || ends[0] >= self.window[1]
                || incumbent.score(reading).cause.is_some()
            {
                continue;
            }
            // Drift spoils the far parts of both versions, so the loss keeps telling near from far beyond the gate.
            let mut loss = |values: &Values| {
                let score = Score::of(corrected.calibrated(reading.factor), values, &mut rows);
                4.0 * score.share * (score.cost / 4.0).ln_1p()
            };
            let late = self.chain.keyframes[ends[1]].index();
            mixed.poses[late] = tails.poses[late];
            let losses = [loss(&heads), loss(&mixed), loss(&tails)];
            mixed.poses[late] = heads.poses[late];
            let score = incumbent.score(reading);
            let is_late =
                middle_of_pause(evidence, self.chain, ends[1]).is_some_and(|middle| reading.stamp > middle);
            observations.push(Observed { ends, losses, neutral: score.share * score.freedom, is_late });
        }
        observations
    }

    /// `values` with the chain's keyframes at `pose`, and their landmarks along with them.
    fn placed(&self, values: &Values, pose: impl Fn(usize) -> Pose) -> Values {
        let mut values = values.clone();
        for (at, key) in self.chain.keyframes.iter().enumerate() {
            values.poses[key.index()] = pose(at);
        }
        for (place, rider) in values.landmarks.iter_mut().zip(&self.riders) {
            *place = rider.map_or(*place, |(at, point)| pose(at).transform(point));
        }
        values
    }

    /// Values to start from: those of the head alone if there is no cut.
    pub fn start(&self, values: &Values, cut: Option<Cut>) -> Values {
        self.placed(values, |at| match cut {
            Some(cut) if at >= cut.after => self.tail[at],
            Some(cut) if at > cut.before && cut.stood => self.head[cut.before],
            Some(cut) if at > cut.before => {
                let fraction = (at - cut.before) as f64 / (cut.after - cut.before) as f64;
                interpolate(&self.head[at], &self.tail[at], fraction)
            }
            _ => self.head[at],
        })
    }

    /// By how many metres and radians the two versions differ at a keyframe.
    pub fn jump(&self, at: usize) -> [f64; 2] {
        let jump = self.head[at].inverse() * self.tail[at];
        [distance(&jump), angle(&jump)]
    }

    /// The best cut at which the robot stood, and the best ones at which it moved in one step and in several.
    pub fn cuts(&self) -> Vec<Cut> {
        let [first, last] = self.window;
        let spread = |lengths: &'static [usize]| {
            let spans = (first..last)
                .flat_map(move |before| lengths.iter().map(move |steps| (before, before + steps)));
            spans
                .filter(move |&(_, after)| after <= last)
                .filter_map(|(before, after)| Some((self.moved(before, after)?, 0.0)))
        };
        let candidates = [
            self.best((first..last).filter_map(|before| self.stood(before))),
            self.best(spread(&LENGTHS[..1])),
            self.best(spread(&LENGTHS[1..])),
        ];
        let least = candidates.iter().flatten().map(|(_, loss)| *loss).fold(f64::INFINITY, f64::min);
        let is_serious = |(_, loss): &(Cut, f64)| *loss < least + SLIP_PRICE;
        candidates.into_iter().flatten().filter(is_serious).map(|(cut, _)| cut).collect()
    }

    /// A cut with its price, from what that is for a gross slip of sound odometry.
    fn priced(&self, cut: Cut) -> Option<Cut> {
        let [metres, radians] = self.jump(cut.after);
        let size = (metres / SLIGHT_METRES).max(radians / SLIGHT_RADIANS);
        let price = self.price_scale * (cut.price + SLIGHT_SURCHARGE * (-size.powi(4)).exp());
        (cut.stood || metres.max(radians) > DRIFT * (cut.after - cut.before) as f64)
            .then_some(Cut { price, ..cut })
    }

    fn moved(&self, before: usize, after: usize) -> Option<Cut> {
        let speed = self.jump(after)[0] / (self.seconds[after] - self.seconds[before]).max(1e-3);
        let price = SLIP_PRICE
            + SLIP_STEP_PRICE * (after - before - 1) as f64
            + 6.0 * (speed / SPEED).powi(2).ln_1p();
        self.priced(Cut { before, after, stood: false, price })
    }

    /// The cut up to the keyframe of the tail that is nearest to this one of the head, with their mismatch.
    fn stood(&self, before: usize) -> Option<(Cut, f64)> {
        let mismatch = |after: usize| {
            let (from, to) = (&self.head[before], &self.tail[after]);
            let errors = [apart(from.position(), to.position()), angle(&(from.inverse() * *to))];
            (after, (errors[0] / STANDING_METRES).powi(2) + (errors[1] / STANDING_RADIANS).powi(2))
        };
        let (after, mismatch) =
            (before + 1..=self.window[1]).map(mismatch).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let price = STANDING_PRICE + STANDING_STEP_PRICE * (after - before) as f64;
        Some((self.priced(Cut { before, after, stood: true, price })?, mismatch))
    }

    /// Of cuts that the data cannot tell apart, the middle one is wrong by the least.
    fn best(&self, cuts: impl Iterator<Item = (Cut, f64)>) -> Option<(Cut, f64)> {
        let mut cuts: Vec<_> = cuts.map(|(cut, extra)| (cut, self.loss(cut) + cut.price + extra)).collect();
        let least = cuts.iter().map(|(_, loss)| *loss).min_by(f64::total_cmp)?;
        cuts.retain(|(_, loss)| *loss <= least + TIE);
        cuts.get(cuts.len() / 2).copied()
    }

    fn loss(&self, Cut { before, after, .. }: Cut) -> f64 {
        let loss = |Observed { ends: [early, late], losses, neutral, is_late }: &Observed| match () {
            () if *late == before && *is_late => *neutral,
            () if *late <= before => losses[0],
            () if *early >= after => losses[2],
            () if *early <= before && *late >= after => losses[1],
            () => *neutral,
        };
        self.observations.iter().map(loss).sum()
    }
}

/// The stamp halfway through the step from a position of the chain, if odometry paused in it.
pub fn middle_of_pause(evidence: &Evidence, chain: &Chain, at: usize) -> Option<Stamp> {
    let [from, to] =
        [chain.keyframes.get(at)?, chain.keyframes.get(at + 1)?].map(|&key| evidence.stamp_of(key));
    (seconds_between(from, to) >= PAUSE * chain.pace.max(1.0)).then(|| from.midpoint(to))
}
