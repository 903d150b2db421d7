//! Makes one factor of those that measure the same, so that a thousand laps leave no more than one does.

use std::collections::BTreeMap;

use nalgebra::{Matrix6, Vector6};

use super::link::{Linear, Link, Scene};
use super::recovery::recover;
use super::system::System;
use super::topology::{Bundle, FactorClass};
use crate::graph::Site;
use crate::online::model::with_free_heading;

/// Adds up the information of equal links. Of the ranges between two variables, and of the positions of one
/// pose, as many stay as a point has axes: their antennas lie apart, and that tells the pose's heading.
pub fn merge(scene: Scene<'_>, factors: impl IntoIterator<Item = (Link, Matrix6<f64>)>) -> Vec<Linear> {
    let mut groups = BTreeMap::<_, Vec<Linear>>::new();
    for (link, information) in factors {
        let link = match link {
            Link::Distance { from, to } if scene.variable(from) > scene.variable(to) => {
                Link::Distance { from: to, to: from }
            }
            _ => link,
        };
        let (from, to) = link.sites();
        let kind = match (link, from) {
            (Link::Pose { .. }, _) => FactorClass::Pose,
            (Link::Point { .. }, None) => FactorClass::Position,
            (Link::Point { .. }, Some(_)) => FactorClass::Sighting,
            (Link::Distance { .. }, _) => FactorClass::Range,
        };
        let group =
            groups.entry((from.map(|from| scene.variable(from)), scene.variable(to), kind)).or_default();
        match group.iter_mut().find(|factor| factor.link == link) {
            Some(equal) => equal.information += information,
            None => group.push(Linear { link, information, error: Vector6::zeros() }),
        }
    }
    for (&(.., kind), group) in &mut groups {
        while group.len() > scene.axes(false).len()
            && matches!(kind, FactorClass::Position | FactorClass::Range)
        {
            let (earlier, later) = closest(scene, group);
            let other = group.swap_remove(later);
            let merged = merged(scene, [&group[earlier], &other], kind);
            let strongest =
                |best: Linear, next: Linear| if next.strength() > best.strength() { next } else { best };
            group[earlier] = merged.into_iter().fold(strongest(group[earlier].clone(), other), strongest);
        }
    }
    let mut merged: Vec<Linear> = groups.into_values().flatten().collect();
    for prior in merged.iter_mut().filter(|factor| matches!(factor.link, Link::Pose { from: None, .. })) {
        prior.information = with_free_heading(&prior.information).unwrap_or(prior.information);
    }
    merged
}

/// The antenna that is on the lower variable, and the far end.
fn ends(factor: &Linear) -> (Site, Option<Site>) {
    let (from, to) = factor.link.sites();
    from.map_or((to, None), |from| (from, Some(to)))
}

/// The two factors that lose least by being taken at one antenna.
fn closest(scene: Scene<'_>, group: &[Linear]) -> (usize, usize) {
    let loss = |&(one, other): &(usize, usize)| {
        let apart = scene.point(ends(&group[one]).0) - scene.point(ends(&group[other]).0);
        apart.norm_squared() / (1.0 / group[one].strength() + 1.0 / group[other].strength())
    };
    let pairs = (0..group.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
    pairs.min_by(|one, other| loss(one).total_cmp(&loss(other))).unwrap_or_default()
}

fn merged(scene: Scene<'_>, pair: [&Linear; 2], kind: FactorClass) -> Option<Linear> {
    let Site::Pose(host, _) = ends(pair[0]).0 else { return None };
    let (mut system, mut bundle) = (System::new(scene, pair[0].link.variables(scene)), Bundle::default());
    for factor in pair {
        system.add(factor);
        bundle.add(scene, factor, ends(factor).0, ends(factor).1);
    }
    let (link, information) =
        recover(&system.covariance()?, &[bundle.candidate(scene, host, kind)?])?.pop()?;
    Some(Linear { link, information, error: Vector6::zeros() })
}
