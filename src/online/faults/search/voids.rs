//! Spells in which an observer says nothing: a wall before a beacon, a frozen receiver, a front end that is fooled.
//!
//! Each series is a hidden Markov chain of two states, sound and void. A long run then costs less than as many
//! outliers, so the map gains nothing by meeting it halfway.

use nalgebra::Vector3;

use crate::online::faults::cell::{Cell, Spell, Term};
use crate::online::faults::corrections::Corrections;
use crate::online::faults::evidence::{Evidence, Reading, Series};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::faults::prices::price;
use crate::online::model::{SensorKind, Stamp};

/// Fewer readings in a row than this are left to outlier rejection.
const RUN: usize = 3;

pub fn is_void_observer(cell: &Cell) -> bool {
    cell.term == Term::Void && !cell.is_slip()
}

/// The corrections with the voids that best explain the observations in this map.
pub fn find_voids(evidence: &Evidence, hypothesis: &Hypothesis) -> Corrections {
    find_among(evidence, hypothesis, |_| evidence.parameters.reject_outliers)
}

/// The same for the series that have had one before. Others must win a selection first.
pub fn follow_voids(evidence: &Evidence, hypothesis: &Hypothesis) -> Corrections {
    let voids = || hypothesis.corrections.found.keys().filter(|cell| is_void_observer(cell));
    find_among(evidence, hypothesis, |series| voids().any(|cell| cell.scope == series.scope))
}

/// Whether a series may be set aside. Wheels say that the robot stays level, so on a ramp gravity disagrees with
/// them, and is right. It takes a third sensor to outvote it.
pub fn may_be_void(evidence: &Evidence, kind: SensorKind) -> bool {
    let has_third =
        || evidence.series.iter().any(|other| ![SensorKind::Odometry, kind].contains(&other.scope.kind));
    match kind {
        SensorKind::Odometry => false,
        SensorKind::Imu => evidence.parameters.use_imu_yaw || has_third(),
        _ => true,
    }
}

fn find_among(evidence: &Evidence, hypothesis: &Hypothesis, wanted: impl Fn(&Series) -> bool) -> Corrections {
    let mut corrections = hypothesis.corrections.without(is_void_observer);
    for series in
        evidence.series.iter().filter(|series| wanted(series) && may_be_void(evidence, series.scope.kind))
    {
        let held: Vec<_> = corrections
            .held
            .keys()
            .filter(|cell| cell.term == Term::Void && cell.scope == series.scope)
            .collect();
        let is_open = |reading: &&Reading| !held.iter().any(|cell| cell.lasts_at(reading.stamp));
        let readings: Vec<_> = evidence.of_series(series).filter(is_open).collect();
        let mut spells =
            void_spells(hypothesis, &readings, price([&series.scope.during(Term::Void, [0; 2])]));
        // A sensor that is void more often than not is worse than it says, and the map cannot do without it.
        let is_void =
            |one: &&&Reading| spells.iter().any(|[first, last]| (first..=last).contains(&&one.stamp));
        let folded = evidence.snapshot.folds.keyframes() as usize;
        let is_needed = series.landmark.is_none() && series.scope.kind != SensorKind::MoreOdometry;
        if is_needed && 2 * readings.iter().filter(is_void).count() > readings.len() + folded {
            spells.clear();
        }
        corrections.found.extend(
            spells.into_iter().map(|spell| (series.scope.during(Term::Void, spell), Vector3::zeros())),
        );
    }
    corrections
}

/// The Viterbi path through one series.
fn void_spells(hypothesis: &Hypothesis, readings: &[&Reading], price: f64) -> Vec<Spell> {
    // The least losses so far that end sound and void, and for each reading whether those came by a change.
    let (mut losses, mut changed) = ([0.0, f64::INFINITY], Vec::with_capacity(readings.len()));
    for reading in readings {
        let (score, by_change) = (hypothesis.score(reading), [losses[1], losses[0] + price]);
        changed.push([0, 1].map(|state| by_change[state] < losses[state]));
        let own = [score.plain_loss(), score.void_loss(reading.kind)];
        losses = [0, 1].map(|state| own[state] + losses[state].min(by_change[state]));
    }
    let (mut is_void, mut end, mut spells) = (losses[1] < losses[0], readings.len(), Vec::new());
    for at in (0..readings.len()).rev() {
        if changed[at][usize::from(is_void)] {
            // An average's stamp moves on as readings join it, so a spell lasts until the next sound reading.
            let spell = [readings[at].stamp, readings.get(end).map_or(Stamp::MAX, |sound| sound.stamp - 1)];
            spells.extend((is_void && end - at >= RUN).then_some(spell));
            (is_void, end) = (!is_void, at);
        }
    }
    spells
}
