//! Proposes that a landmark was moved: its later sightings agree with each other, and not with the earlier ones.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::selection::Selection;
use super::trouble::Trouble;
use crate::graph::{LandmarkKey, Measurement, Point, Rows, Values};
use crate::online::faults::corrections::{Cause, Move};
use crate::online::faults::evidence::{Evidence, Reading, Target};
use crate::online::faults::hypothesis::{Hypothesis, Score};
use crate::online::model::{SensorKind, Stamp, apart, median, seconds_between};

/// What a move must gain. Two rejected sightings cost less.
const MOVE_PRICE: f64 = 30.0;
/// So many sightings must agree on each place.
const SIGHTINGS: usize = 3;
/// So many observations of other things after a move say whether odometry was right.
const NEXT: usize = 48;
/// How many landmarks are tried at a time.
const TRIED: usize = 3;
/// A visit to a landmark ends when it has not been seen for so many seconds.
const ABSENCE: f64 = 10.0;

/// A landmark's sightings, in two groups.
struct Split {
    landmark: LandmarkKey,
    between: [Stamp; 2],
    places: [Point; 2],
    /// The loss of the earlier sightings at their own place.
    earlier_loss: f64,
    /// How much lower the loss is with two places, if no keyframe moves.
    gain: f64,
}

/// `tried` has the gain of each landmark's last move that failed.
pub fn propose(selection: &mut Selection, troubles: &[Trouble], tried: &mut BTreeMap<Arc<str>, f64>) {
    let Selection { evidence, incumbent, variance_factor, .. } = *selection;
    let is_troubled = |seen: &Reading| {
        troubles.iter().any(|trouble| {
            trouble.robot == seen.robot && (trouble.first..=trouble.last).contains(&seen.keyframe)
        })
    };
    let mut suspicion = vec![0; evidence.graph.landmark_count()];
    for seen in evidence.of_kind(SensorKind::Sightings) {
        if let Target::Landmark(key) = seen.target {
            let (score, count) = (incumbent.score(seen), &mut suspicion[key.index()]);
            // Rejections in a row count, and wrong ids here and there do not.
            *count = match () {
                () if score.cause.is_some() => *count,
                () if is_troubled(seen) || *count >= SIGHTINGS => SIGHTINGS,
                () if score.is_kept => 0,
                () => *count + 1,
            };
        }
    }
    if suspicion.iter().all(|&count| count < SIGHTINGS) {
        return;
    }
    let (mut values, mut splits) = (incumbent.values.clone(), Vec::new());
    for (landmark, mut sightings) in evidence.series(SensorKind::Sightings, |_, key| key) {
        if suspicion[landmark.index()] >= SIGHTINGS && !evidence.is_fixed(landmark) {
            sightings.retain(|seen| incumbent.score(seen).cause != Some(Cause::Outdated));
            let least = tried.get(evidence.landmark_id(landmark)).map_or(MOVE_PRICE, |gain| 1.3 * gain);
            let points = points(incumbent, &sightings);
            let mut split = |at| split_at(selection, landmark, (&sightings, &points), at, &mut values);
            let plain = change_point(&points).and_then(&mut split).filter(|split| split.gain > least);
            // Where the map has bent to both places, little of the gain shows until it is solved again.
            let begins_visit =
                |&at: &usize| seconds_between(sightings[at - 1].stamp, sightings[at].stamp) > ABSENCE;
            let visit = sightings.iter().rposition(is_troubled).and_then(|at| (1..=at).rfind(begins_visit));
            splits.extend(plain.or_else(|| visit.and_then(split)));
        }
    }
    splits.retain(|split| next_observations(evidence, split.landmark, split.between[1]).len() >= 2);
    splits.sort_by(|one, other| other.gain.total_cmp(&one.gain));
    for Split { landmark, between, places, earlier_loss, gain } in splits.into_iter().take(TRIED) {
        let (id, mut corrections) = (evidence.landmark_id(landmark), incumbent.corrections.clone());
        corrections.moves.insert(id.clone(), Move { between, distance: apart(places[0], places[1]) });
        let mut start = incumbent.values.clone();
        start.landmarks[landmark.index()] = places[1];
        // A robot that is lost sees every landmark in a new place. So what it saw next must be in its old one.
        let next = next_observations(evidence, landmark, between[1]);
        let is_confirmed = |proposal: &Hypothesis| {
            let fitting = next.iter().filter(|reading| proposal.score(reading).is_used()).count();
            // What was folded may hold the landmark at its earlier place.
            let followed =
                evidence.sightings_of(landmark).filter(|seen| proposal.score(seen).is_used()).count();
            fitting >= 2 && 2 * fitting > next.len() && followed >= SIGHTINGS
        };
        let proposal = selection.settle(corrections, start).filter(is_confirmed).and_then(|mut proposal| {
            let distance = distance_moved(evidence, &proposal, landmark)?;
            proposal.corrections.moves.insert(id.clone(), Move { between, distance });
            Some(proposal)
        });
        if selection.offer(proposal, earlier_loss + variance_factor * MOVE_PRICE) {
            tried.remove(id);
        } else {
            tried.insert(id.clone(), gain);
        }
    }
}

/// How far a landmark is from where the sightings that were set aside put it. `None` if most of them still fit:
/// then the proposal gains by something else than a move.
fn distance_moved(evidence: &Evidence, proposal: &Hypothesis, landmark: LandmarkKey) -> Option<f64> {
    let own = evidence.sightings_of(landmark);
    let earlier: Vec<_> = own.filter(|seen| proposal.score(seen).cause.is_some()).copied().collect();
    let misfits = earlier.iter().filter(|seen| !proposal.score(seen).fits()).count();
    let places = [middle(&points(proposal, &earlier)), proposal.values.landmarks[landmark.index()]];
    (2 * misfits > earlier.len()).then(|| apart(places[0], places[1]))
}

/// The moves in force, but for those whose earlier sightings fit again, as after a calibration.
pub fn standing_moves(evidence: &Evidence, hypothesis: &Hypothesis) -> BTreeMap<Arc<str>, Move> {
    let mut moves = hypothesis.corrections.moves.clone();
    moves.retain(|id, moved| {
        let landmark = evidence.graph.find_landmark(id).map(Target::Landmark);
        let is_earlier = |seen: &&Reading| Some(seen.target) == landmark && seen.stamp < moved.between[1];
        let vote = |seen: &Reading| if hypothesis.score(seen).fits() { 1 } else { -1 };
        evidence.of_kind(SensorKind::Sightings).filter(is_earlier).map(vote).sum::<i64>() <= 0
    });
    moves
}

/// The first observations from a stamp on of anything but this landmark that was known before.
fn next_observations(evidence: &Evidence, landmark: LandmarkKey, since: Stamp) -> Vec<Reading> {
    let own = Target::Landmark(landmark);
    let mut is_old: Vec<bool> = evidence.graph.landmarks.values().map(|info| info.fixed).collect();
    for reading in evidence.readings.iter().filter(|reading| reading.stamp < since) {
        if let Target::Landmark(key) = reading.target {
            is_old[key.index()] = true;
        }
    }
    let could_confirm = |reading: &&Reading| match reading.target {
        _ if matches!(reading.kind, SensorKind::Odometry | SensorKind::Imu) || reading.stamp < since => false,
        Target::Landmark(key) => reading.target != own && is_old[key.index()],
        Target::Keyframe(key) => evidence.stamp_of(key) < since,
        Target::World => true,
    };
    evidence.readings.iter().filter(could_confirm).take(NEXT).copied().collect()
}

/// Where each sighting puts its landmark.
fn points(hypothesis: &Hypothesis, sightings: &[Reading]) -> Vec<Point> {
    let Hypothesis { corrected, values, .. } = hypothesis;
    let point = |seen: &Reading| match corrected.graph.factors()[seen.factor].measurement {
        Measurement::Sighting(seen) => values.poses[seen.from.index()].transform(seen.position),
        _ => Point::default(),
    };
    sightings.iter().map(point).collect()
}

/// `None` unless the sightings before `at` agree with each other, and so do the rest. `values` is room to work in.
fn split_at(
    selection: &Selection,
    landmark: LandmarkKey,
    (sightings, points): (&[Reading], &[Point]),
    at: usize,
    values: &mut Values,
) -> Option<Split> {
    let (incumbent, graph) = (selection.incumbent, &selection.incumbent.corrected.graph);
    let places = [middle(&points[..at]), middle(&points[at..])];
    let mut rows = Rows::new(graph.dimension());
    let mut judge = |group: &[Reading], place: Point| {
        values.landmarks[landmark.index()] = place;
        let scores: Vec<_> =
            group.iter().map(|seen| Score::of(&graph.factors()[seen.factor], values, &mut rows)).collect();
        let agreeing = scores.iter().filter(|score| score.fits()).count();
        (agreeing >= SIGHTINGS && 2 * agreeing > group.len())
            .then(|| scores.iter().map(Score::loss).sum::<f64>())
    };
    let (earlier_loss, later_loss) =
        (judge(&sightings[..at], places[0])?, judge(&sightings[at..], places[1])?);
    let gain =
        sightings.iter().map(|seen| incumbent.score(seen).loss()).sum::<f64>() - earlier_loss - later_loss;
    Some(Split {
        landmark,
        between: [sightings[at - 1].stamp, sightings[at].stamp],
        places,
        earlier_loss,
        gain,
    })
}

/// The index that parts the points into those that are nearer to the first few, and to the last few.
fn change_point(points: &[Point]) -> Option<usize> {
    let last = points.len().checked_sub(SIGHTINGS).filter(|&last| last >= SIGHTINGS)?;
    let (old, new) = (middle(&points[..SIGHTINGS]), middle(&points[last..]));
    let sums = points.iter().scan(0.0, |sum, &point| {
        *sum += apart(point, old) - apart(point, new);
        Some(*sum)
    });
    let (before, _) = sums.enumerate().take(last).skip(SIGHTINGS - 1).min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(before + 1)
}

/// The median along each axis.
fn middle(points: &[Point]) -> Point {
    std::array::from_fn(|axis| median(points.iter().map(|point| point[axis])).unwrap_or_default())
}
