//! An observation as the filter takes it: corrected as the last solve would correct it, and held against that map.

use super::tail::Tail;
use crate::graph::{Dimension, Entry, LandmarkKey, Linearised, Measurement, Pose, Rows, Values};
use crate::online::estimate::{Chart, Landmark};
use crate::online::faults::{Errors, Scope, Setting, Term, Variances, given_noise, may_estimate, sizes};
use crate::online::model::{
    Provenance, SensorId, SensorKind, Stamp, Viewpoint, length, packed, project_point,
};
use crate::online::sensors::{Far, Lone, Observation, Sensors, View};
use crate::solver::outliers::gate;

/// The map that is being built, as one robot sees it.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub sensors: &'a Sensors,
    pub view: View<'a>,
}

/// One observation, with all that is known of its errors.
pub struct Measure {
    /// When it was truly made.
    pub stamp: Stamp,
    pub sensor: SensorId,
    pub kind: SensorKind,
    /// What it measures. One that the graph does not have yet has no key.
    pub landmark: Option<(Option<LandmarkKey>, Landmark)>,
    /// The map has set its like aside.
    pub is_void: bool,
    /// In units of the variance that it states: what it counts as, and what its gate is set for.
    pub variance: f64,
    pub gate_variance: f64,
    /// The variance of the position by which a mount, a scale or an offset may put it off before anything is found.
    pub unproven: f64,
    entry: Entry,
    keyframe: Option<Pose>,
    errors: Errors,
    provenance: Provenance,
    rise: f64,
    dimension: Dimension,
}

impl Scene<'_> {
    pub fn has_world(&self) -> bool {
        self.view.map.has_world(self.view.parameters)
    }

    pub fn robot_name(&self) -> &str {
        self.view.parameters.robot_name(self.view.robot)
    }

    fn scope(&self, observation: &Observation, target: Option<&str>) -> Scope {
        let of_robot = Scope::of_robot(observation.reading.kind(), self.view.robot);
        Scope { frame: Some(observation.device().into()), target: target.map(Into::into), ..of_robot }
    }

    /// Each term may be as large as one that the user is not told of.
    fn unproven(&self, scope: &Scope, entry: &Entry) -> f64 {
        let terms: &[_] = match &entry.measurement {
            Measurement::Sighting(seen) => &[(Term::Position, 1.0), (Term::Scale, length(seen.position))],
            Measurement::Range(range) => {
                &[(Term::Position, 1.0), (Term::Scale, range.distance), (Term::Offset, 1.0)]
            }
            Measurement::PointPrior(_) => &[(Term::Position, 1.0)],
            _ => &[],
        };
        let variance = |&(term, reach): &(Term, f64)| {
            let cell = Scope { target: None, ..scope.clone() }.cell(term);
            if may_estimate(self.view.parameters, &cell) { (sizes(&cell)[1] * reach).powi(2) } else { 0.0 }
        };
        terms.iter().map(variance).sum()
    }

    /// When an observation was truly made.
    pub fn true_stamp(&self, chart: &Chart, observation: &Observation) -> Stamp {
        let stamp = observation.header.stamp;
        let errors = chart.corrections.errors(self.view.parameters, &self.scope(observation, None), stamp);
        stamp.saturating_sub((errors[Term::Delay].x * 1e9) as Stamp)
    }

    /// `None` if the chart has nothing to hold it against.
    pub fn measure(&self, chart: &Chart, tail: &Tail, observation: &Observation) -> Option<Measure> {
        let View { parameters, map, tracks, robot } = self.view;
        let levelled = observation.levelled(&tracks[robot], |stamp| tail.odom_from_base(stamp));
        let observation @ Observation { header, reading } = levelled.as_ref().unwrap_or(observation);
        let Lone { entry, far, rise } = self.sensors.alone(&self.view, observation)?;
        let (mut target, mut landmark, mut keyframe) = (None, None, None);
        match &far {
            Far::World => {}
            Far::Keyframe(serial) => keyframe = Some(chart.keyframe(robot, *serial)?),
            Far::Landmark(id) => {
                let key = map.graph.find_landmark(id);
                let surveyed =
                    || Some(Landmark::fixed(project_point(parameters.surveyed(id)?, parameters.dimension())));
                let known = key.and_then(|key| chart.landmark(robot, key)).or_else(surveyed)?;
                (target, landmark) = (Some(id.as_str()), Some((key, known)));
            }
        }
        let (scope, kind) = (self.scope(observation, target), reading.kind());
        let errors = chart.corrections.errors(parameters, &scope, header.stamp);
        // One that the graph has not heard of yet is as good as it says.
        let sensor =
            map.sources.find_sensor(&header.robot, kind, observation.device()).unwrap_or(SensorId(u32::MAX));
        let (Variances { effective, gate, .. }, given) =
            (chart.corrections.noise_of(sensor), given_noise(parameters, &scope).powi(2));
        let own = Viewpoint { base_from_sensor: packed(&header.base_from_sensor), ..Viewpoint::default() };
        let unknown_rise = if parameters.dimension() == Dimension::Planar {
            errors[Term::Height].x.max(0.0).sqrt()
        } else {
            0.0
        };
        Some(Measure {
            stamp: self.true_stamp(chart, observation),
            sensor,
            kind,
            landmark,
            is_void: errors.gap.is_some(),
            variance: given * effective[0] / entry.share,
            gate_variance: given * gate,
            unproven: self.unproven(&scope, &entry),
            entry,
            keyframe,
            errors,
            provenance: Provenance { rise, ..Provenance::new(sensor, header.stamp, own) },
            rise: rise.map_or(unknown_rise, f64::from),
            dimension: parameters.dimension(),
        })
    }
}

impl Measure {
    /// To first order in the motions of [`Lone::ROBOT`] and [`Lone::LANDMARK`], with its gate.
    pub fn linearise(&self, robot: Pose, landmark: Option<[f64; 3]>) -> Option<(Linearised, f64)> {
        let poses = [robot].into_iter().chain(self.keyframe).collect();
        let values = Values { poses, landmarks: landmark.into_iter().collect(), bearings: Vec::new() };
        let setting = Setting {
            provenance: &self.provenance,
            values: &values,
            dimension: self.dimension,
            rise: self.rise,
        };
        let corrected = setting.put_right(&self.entry, &self.errors, |_, _, _| Default::default());
        let mut rows = Rows::new(self.dimension);
        rows.load(corrected.as_ref().unwrap_or(&self.entry));
        Some((rows.linearise(&values)?, gate(&rows)))
    }
}
