//! Proposes that steps of odometry were wrong: the robot was carried, or its wheels spun.

use super::consensus::{Consensus, ConsensusSearch};
use super::fork::{Cut, Fork, middle_of_pause};
use super::selection::Selection;
use super::trouble::Trouble;
use crate::graph::{Measurement, Pose};
use crate::online::faults::corrections::{Cause, Corrected, Corrections, Slack, Slip};
use crate::online::faults::evidence::{Chain, Reading, Target};
use crate::online::model::{SensorKind, Stamp, angle, distance};

/// The map may be bent for so many keyframes beyond a trouble.
const MARGIN: usize = 3;
/// A slip is looked for among so many keyframes before a trouble, at most.
const REACH: usize = 400;
/// A pause of odometry bears on trouble up to so many keyframes later.
const AFTER_PAUSE: usize = 60;
/// So many ranges must have placed a beacon before it can speak against odometry.
const PLACED: usize = 12;
/// A slip is taken back if odometry without it is right to this share of its error.
const UNDONE: f64 = 0.3;

/// One robot's trouble, by positions in its chain.
struct Scene<'a> {
    chain: &'a Chain,
    span: [usize; 2],
    /// For each landmark that only readings hold, the first of them.
    first_seen: Vec<Option<Reading>>,
}

/// Enters new slips that would explain a trouble, and other versions of the robot's earlier ones.
pub fn propose(selection: &mut Selection, trouble: &Trouble) {
    let Some(chain) = selection.evidence.chain_through(trouble.last) else { return };
    let span = [trouble.first, trouble.last].map(|key| chain.position(key).unwrap_or_default());
    let scene = Scene { chain: &chain, span, first_seen: first_seen(selection) };
    let incumbent = selection.incumbent;
    let earlier = |(index, slip): (usize, &Slip)| {
        let [from, to, first, last] = [slip.during[0], slip.during[1], slip.within[0], slip.within[1]];
        let [from, to] = [from, to].map(|stamp| scene.position_at(selection, stamp));
        let within = [first, last].map(|stamp| scene.position_near(selection, stamp));
        (slip.robot == chain.robot).then_some((index, [from?, to?], within))
    };
    let earlier: Vec<_> = incumbent.corrections.slips.iter().enumerate().filter_map(earlier).collect();
    let without = |index: usize| {
        let mut corrections = incumbent.corrections.clone();
        corrections.slips.remove(index);
        corrections
    };

    let sound_until = span[0].saturating_sub(MARGIN);
    if let Some(consensus) = scene.consensus(selection, sound_until) {
        let first = scene.last_agreed(selection, &consensus).min(sound_until).saturating_sub(MARGIN);
        let window = [first.max(span[0].saturating_sub(REACH)), consensus.first + consensus.poses.len() - 1];
        let known = (consensus.first, &consensus.poses[..]);
        scene.try_cuts(selection, incumbent.corrections.clone(), window, sound_until, known, None);
        // The last slip may have gone on for longer, or have been none.
        let is_near =
            |slip: &&(usize, [usize; 2], [usize; 2])| slip.1[0] + REACH > span[0] && slip.1[0] < window[1];
        if let Some(&(index, [from, _], within)) = earlier.last().filter(is_near) {
            let (window, sound_until) = ([window[0].min(within[0]), window[1]], sound_until.min(from));
            let undone = &incumbent.corrections.slips[index];
            scene.try_cuts(selection, without(index), window, sound_until, known, Some(undone));
        }
    }
    // A slip that nothing saw was placed by a guess, which a second visit to its stretch can correct.
    if let Some(&(index, [from, to], within)) =
        earlier.iter().rfind(|slip| scene.looks_back_at(selection, slip.2))
    {
        let known = [incumbent.values.poses[chain.keyframes[to].index()]];
        scene.try_cuts(selection, without(index), within, from, (to, &known), None);
    }
}

fn first_seen(selection: &Selection) -> Vec<Option<Reading>> {
    let (evidence, graph) = (selection.evidence, selection.evidence.graph);
    let mut first_seen = vec![None; graph.landmark_count()];
    for reading in &evidence.readings {
        if let Target::Landmark(key) = reading.target
            && !evidence.is_fixed(key)
            && selection.incumbent.score(reading).cause != Some(Cause::Outdated)
        {
            first_seen[key.index()].get_or_insert(*reading);
        }
    }
    for (first, is_settled) in first_seen.iter_mut().zip(evidence.settled_landmarks()) {
        first.take_if(|_| is_settled);
    }
    first_seen
}

impl Scene<'_> {
    fn stamp(&self, selection: &Selection, at: usize) -> Stamp {
        selection.evidence.stamp_of(self.chain.keyframes[at])
    }

    fn position_near(&self, selection: &Selection, stamp: Stamp) -> usize {
        let keyframes = &self.chain.keyframes;
        keyframes.partition_point(|&key| selection.evidence.stamp_of(key) < stamp).min(keyframes.len() - 1)
    }

    fn position_at(&self, selection: &Selection, stamp: Stamp) -> Option<usize> {
        Some(self.position_near(selection, stamp)).filter(|&at| self.stamp(selection, at) == stamp)
    }

    /// The chain's observations with their keyframes' positions.
    fn observations<'a>(&'a self, selection: &'a Selection) -> impl Iterator<Item = (usize, Reading)> {
        let readings = selection.evidence.readings.iter();
        let observations =
            readings.filter(|reading| !matches!(reading.kind, SensorKind::Odometry | SensorKind::Imu));
        observations.filter_map(|reading| Some((self.chain.position(reading.keyframe)?, *reading)))
    }

    /// The position of the keyframe that a target is, or goes with.
    fn far_end(&self, target: Target) -> Option<usize> {
        match target {
            Target::Keyframe(key) => self.chain.position(key),
            Target::Landmark(key) => self.chain.position(self.first_seen[key.index()]?.keyframe),
            Target::World => None,
        }
    }

    fn consensus(&self, selection: &Selection, sound_until: usize) -> Option<Consensus> {
        let (&Selection { evidence, incumbent, .. }, [first, last]) = (selection, self.span);
        let (mut support, since) = (vec![0; self.first_seen.len()], self.stamp(selection, first));
        for reading in
            evidence.readings.iter().filter(|one| one.stamp < since && incumbent.score(one).is_used())
        {
            if let Target::Landmark(key) = reading.target {
                support[key.index()] += if reading.kind == SensorKind::Ranges { 1 } else { PLACED };
            }
        }
        let was_mapped = |target: Target| match target {
            Target::Landmark(key) => self.first_seen[key.index()].is_none() || support[key.index()] >= PLACED,
            _ => self.far_end(target).is_none_or(|at| at < first),
        };
        let bears = |(at, reading): &(usize, Reading)| {
            (first..=last + MARGIN).contains(at) && was_mapped(reading.target)
        };
        let mut observations: Vec<_> = self.observations(selection).filter(bears).collect();
        observations.sort_by_key(|(at, _)| *at);

        let has_paused = (first.saturating_sub(AFTER_PAUSE)..last)
            .any(|at| middle_of_pause(evidence, self.chain, at).is_some());
        let mut by_odometry = incumbent.values.clone();
        for (key, pose) in
            self.chain.keyframes.iter().zip(self.head(selection, &incumbent.corrected, sound_until))
        {
            by_odometry.poses[key.index()] = pose;
        }
        let (chain, corrected) = (self.chain, &incumbent.corrected);
        ConsensusSearch { selection, chain, corrected, observations: &observations, has_paused }
            .consensus(&by_odometry)
    }

    /// The last position at which odometry and all that the witnesses see were still in agreement.
    fn last_agreed(&self, selection: &Selection, consensus: &Consensus) -> usize {
        let before = |(at, reading): &(usize, Reading)| {
            *at < self.span[0] && selection.incumbent.score(reading).is_used()
        };
        let agreed: Vec<_> = self.observations(selection).filter(before).collect();
        let last = |witness: &Reading| {
            let seen =
                agreed.iter().rfind(|(_, reading)| reading.target == witness.target).map(|(at, _)| *at);
            seen.or(self.far_end(witness.target)).unwrap_or_default()
        };
        consensus.witnesses.iter().map(last).min().unwrap_or_default()
    }

    /// Whether the trouble is with something that was mapped from within `window`.
    fn looks_back_at(&self, selection: &Selection, window: [usize; 2]) -> bool {
        self.observations(selection).any(|(at, reading)| {
            (self.span[0]..=self.span[1]).contains(&at)
                && !selection.incumbent.score(&reading).fits()
                && self.far_end(reading.target).is_some_and(|far| window[0] < far && far < window[1])
        })
    }

    fn mapped(&self, selection: &Selection) -> Vec<Pose> {
        self.chain.keyframes.iter().map(|key| selection.incumbent.values.poses[key.index()]).collect()
    }

    /// A step as odometry has it; one that has given way, as the map has it.
    fn step(&self, selection: &Selection, corrected: &Corrected, at: usize) -> Pose {
        let (factor, poses) = (self.chain.steps[at], &selection.incumbent.values.poses);
        match &corrected.graph.factors()[factor].measurement {
            Measurement::Between(step) if !corrected.downweighted.contains_key(&factor) => {
                step.relative_pose()
            }
            _ => {
                poses[self.chain.keyframes[at].index()].inverse()
                    * poses[self.chain.keyframes[at + 1].index()]
            }
        }
    }

    fn head(&self, selection: &Selection, corrected: &Corrected, sound_until: usize) -> Vec<Pose> {
        let mut head = self.mapped(selection);
        (sound_until..self.chain.steps.len())
            .for_each(|at| head[at + 1] = head[at] * self.step(selection, corrected, at));
        head
    }

    /// Odometry backwards from some known poses, and after them the map, moved along with the last.
    fn tail(
        &self,
        selection: &Selection,
        corrected: &Corrected,
        (first, known): (usize, &[Pose]),
    ) -> Vec<Pose> {
        let (mut tail, last) = (self.mapped(selection), first + known.len() - 1);
        let motion = known[known.len() - 1] * tail[last].inverse();
        tail[last..].iter_mut().for_each(|pose| *pose = motion * *pose);
        tail[first..=last].copy_from_slice(known);
        (0..first)
            .rev()
            .for_each(|at| tail[at] = tail[at + 1] * self.step(selection, corrected, at).inverse());
        tail
    }

    /// Enters `base` with each promising cut, or with none if that shows the slip `undone` to have been false.
    fn try_cuts(
        &self,
        selection: &mut Selection,
        base: Corrections,
        window: [usize; 2],
        sound_until: usize,
        known: (usize, &[Pose]),
        undone: Option<&Slip>,
    ) {
        let Selection { evidence, incumbent, .. } = *selection;
        let corrected = base.apply(evidence);
        let hypotheses =
            [self.head(selection, &corrected, sound_until), self.tail(selection, &corrected, known)];
        let fork =
            Fork::new(evidence, (incumbent, &corrected), &self.first_seen, self.chain, window, hypotheses);
        if let Some(slip) = undone.filter(|slip| fork.jump(window[1])[0] < UNDONE * slip.error[0]) {
            // No robot is carried off and then put back just where its odometry is. What seemed to show the
            // slip was false, however much of it there is.
            let restored = selection.settle(base, fork.start(&incumbent.values, None));
            let misled = slip.during[0]..self.stamp(selection, self.span[0]);
            let misled =
                evidence.readings.iter().filter(|one| one.robot == slip.robot && misled.contains(&one.stamp));
            let discarded =
                misled.filter_map(|one| Some(restored.as_ref()?.score(one)).filter(|score| !score.is_kept));
            let misled_loss: f64 = discarded.map(|score| score.loss()).sum();
            if selection.offer(restored, -misled_loss) {
                selection.close(slip.robot, self.stamp(selection, self.span[1]));
            }
            return;
        }
        for cut in fork.cuts() {
            tracing::debug!(?cut, ?window, jump = ?fork.jump(cut.after), "a slip");
            let mut corrections = base.clone();
            corrections.slips.push(self.slip(selection, &corrected, &fork, cut));
            selection.offer(selection.settle(corrections, fork.start(&incumbent.values, Some(cut))), 0.0);
        }
    }

    fn slip(&self, selection: &Selection, corrected: &Corrected, fork: &Fork, cut: Cut) -> Slip {
        let Cut { before, after, stood, price } = cut;
        let (error, count) = (fork.jump(after), (after - before) as f64);
        let slack = |at: usize| {
            let step = self.step(selection, corrected, at);
            // A robot stops and starts between keyframes, so the steps at both ends are partly true.
            let doubt = if at <= before || at + 1 >= after { 0.5 } else { 0.1 };
            let sigmas = match () {
                () if stood => [doubt * distance(&step), doubt * angle(&step)],
                () if count == 1.0 => [(5.0 * error[0]).max(1.0), (5.0 * error[1]).max(1.0)],
                () => [(2.0 * error[0] / count).max(0.1), (2.0 * error[1] / count).max(0.05)],
            };
            let (is_void, left_at) =
                (stood && (before..after).contains(&at), middle_of_pause(selection.evidence, self.chain, at));
            (self.stamp(selection, at), Slack { is_void, left_at: left_at.filter(|_| !stood), sigmas })
        };
        let edge = usize::from(stood);
        let steps =
            (before.saturating_sub(edge)..(after + edge).min(self.chain.steps.len())).map(slack).collect();
        let [during, within] =
            [[before, after], fork.window].map(|ends| ends.map(|at| self.stamp(selection, at)));
        Slip { robot: self.chain.robot, during, within, steps, stood, error, price }
    }
}
