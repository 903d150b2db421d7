//! Writes g2o and pyfg. Their records differ in tags, stamps and the sense of the matrix, but not in kind.
//!
//! Each weight becomes the diagonal matrix that the reader turns back into it.

use std::io::{self, Write};

use indexmap::IndexSet;

use super::names::Names;
use super::{Format, Notes, Numbers, Seconds, spatial};
use crate::graph::{
    Between, Dimension, Measurement, Point, PointPrior, Pose, PoseNoise, PosePrior, Range, Sighting, Site,
    Values,
};
use crate::io::file::Map;

/// pyfg holds covariances, so no weight at all becomes this variance.
const NO_INFORMATION: f64 = 1e30;
const OFFSET_LOST: &str = "sensor offsets were folded into their measurements, which changes the objective";

pub(super) fn write(
    out: &mut dyn Write,
    format: Format,
    map: &Map,
    values: &Values,
    notes: &mut Notes,
) -> io::Result<()> {
    let names = Names::new(format, map, notes);
    let (is_g2o, is_planar) = (format == Format::G2o, map.graph.dimension() == Dimension::Planar);
    let mut writer =
        Writer { out, map, names: &names, notes, is_g2o, is_planar, prefix: "", levers: IndexSet::new() };
    writer.offsets()?;
    writer.vertices(values)?;
    for (index, entry) in map.graph.factors().iter().enumerate() {
        let is_rejected = map.is_rejected(index);
        writer.prefix = if is_rejected { "# rejected: " } else { "" };
        writer.notes.add("rejected measurements were written as comments", usize::from(is_rejected));
        match &entry.measurement {
            Measurement::Between(edge) => writer.between(edge)?,
            Measurement::Sighting(sighting) => writer.sighting(sighting)?,
            Measurement::Range(range) => writer.range(range)?,
            Measurement::PosePrior(prior) => writer.pose_prior(prior)?,
            Measurement::PointPrior(prior) => writer.point_prior(prior, values)?,
            Measurement::Custom(_) => {
                writer.notes.add("custom factors were left out: only .cfgo holds them", 1)
            }
        }
    }
    Ok(())
}

struct Writer<'a> {
    out: &'a mut dyn Write,
    map: &'a Map<'a>,
    names: &'a Names<'a>,
    notes: &'a mut Notes,
    is_g2o: bool,
    is_planar: bool,
    /// What the next record starts with.
    prefix: &'static str,
    /// The bits of each of g2o's sensor offsets, by id.
    levers: IndexSet<[u64; 3]>,
}

fn bits(lever: Point) -> [u64; 3] {
    lever.map(|coordinate| (coordinate + 0.0).to_bits())
}

fn translation(position: Point) -> Pose {
    let mut pose = Pose::identity();
    pose.0.translation.vector = position.into();
    pose
}

fn lever(site: Site) -> Point {
    if let Site::Pose(_, offset) = site { offset } else { [0.0; 3] }
}

impl Writer<'_> {
    /// Declares the sensor offsets that g2o's edges will name. Offset 0 is none, which some edges must name too.
    fn offsets(&mut self) -> io::Result<()> {
        for entry in self.map.graph.factors().iter().filter(|_| self.is_g2o) {
            let (lever, always_named) = match &entry.measurement {
                Measurement::Between(edge) => (edge.lever, false),
                Measurement::Sighting(seen) => (lever(seen.target), matches!(seen.target, Site::Landmark(_))),
                Measurement::PosePrior(prior) if !self.is_planar => (prior.lever, true),
                Measurement::PointPrior(prior) if !self.is_planar => (lever(prior.site), false),
                _ => continue,
            };
            if lever != [0.0; 3] || always_named && !self.is_planar {
                self.levers.extend([[0; 3], bits(lever)]);
            }
        }
        for id in 0..self.levers.len() {
            self.start(["PARAMS_SE2OFFSET", "PARAMS_SE3OFFSET"], &[])?;
            write!(self.out, " {id}")?;
            self.pose(translation(self.levers[id].map(f64::from_bits)))?;
            writeln!(self.out)?;
        }
        Ok(())
    }

    fn name_offsets(&mut self, levers: &[Point]) -> io::Result<()> {
        let mut ids = levers.iter().filter_map(|lever| self.levers.get_index_of(&bits(*lever)));
        ids.try_for_each(|id| write!(self.out, " {id}"))
    }

    fn vertices(&mut self, values: &Values) -> io::Result<()> {
        let graph = self.map.graph;
        for ((key, _), info) in graph.poses().zip(graph.poses.values()) {
            self.start(["VERTEX_SE2", "VERTEX_SE3:QUAT"], &[key.into()])?;
            self.pose(info.held().unwrap_or(values.poses[key.index()]))?;
            self.end_vertex(key.into(), info.fixed)?;
        }
        for ((key, _), info) in graph.landmarks().zip(graph.landmarks.values()) {
            self.start(["VERTEX_XY", if self.is_g2o { "VERTEX_TRACKXYZ" } else { "VERTEX_XYZ" }], &[])?;
            write!(self.out, " {}", self.names.site(key.into()))?;
            self.point(info.held().unwrap_or(values.landmarks[key.index()]))?;
            self.end_vertex(key.into(), info.fixed)?;
        }
        Ok(())
    }

    fn end_vertex(&mut self, site: Site, is_fixed: bool) -> io::Result<()> {
        writeln!(self.out)?;
        if is_fixed && self.is_g2o {
            return writeln!(self.out, "FIX {}", self.names.site(site));
        }
        self.notes.add("fixed variables were set free, since pyfg has no FIX", usize::from(is_fixed));
        Ok(())
    }

    fn between(&mut self, edge: &Between) -> io::Result<()> {
        let (ends, has_lever) = ([edge.from.into(), edge.to.into()], edge.lever != [0.0; 3]);
        if has_lever && self.is_g2o {
            self.start(["EDGE_SE2_OFFSET", "EDGE_SE3_OFFSET"], &ends)?;
            self.name_offsets(&[[0.0; 3], edge.lever])?;
            self.pose(edge.measured)?;
        } else {
            self.notes.add(OFFSET_LOST, usize::from(has_lever));
            self.start(["EDGE_SE2", "EDGE_SE3:QUAT"], &ends)?;
            self.pose(edge.relative_pose())?;
        }
        self.pose_matrix(edge.noise)
    }

    fn sighting(&mut self, seen: &Sighting) -> io::Result<()> {
        if let Site::Pose(to, lever) = seen.target
            && (self.is_g2o || lever != [0.0; 3])
        {
            let noise = PoseNoise::from_weights(seen.noise.weight(), 0.0);
            let seen_from =
                Between { from: seen.from, to, measured: translation(seen.position), lever, noise };
            return self.between(&seen_from);
        }
        let spatial_tag = if self.is_g2o { "EDGE_SE3_TRACKXYZ" } else { "EDGE_SE3_XYZ" };
        self.start(["EDGE_SE2_XY", spatial_tag], &[seen.from.into(), seen.target])?;
        if self.is_g2o && !self.is_planar {
            self.name_offsets(&[[0.0; 3]])?;
        }
        self.point(seen.position)?;
        self.point_matrix(seen.noise.weight())
    }

    fn range(&mut self, range: &Range) -> io::Result<()> {
        if self.is_g2o {
            self.notes.add("ranges were left out, since g2o has no record for them: use .pyfg or .cfgo", 1);
            return Ok(());
        }
        let has_lever = [range.from, range.to].map(lever) != [[0.0; 3]; 2];
        let loss =
            "ranges from offset antennas were moved to their poses' origins, which changes the objective";
        self.notes.add(loss, usize::from(has_lever));
        self.start(["EDGE_RANGE"; 2], &[range.from, range.to])?;
        write!(self.out, "{}", Numbers([range.distance]))?;
        self.matrix(&[range.noise.weight()])
    }

    fn pose_prior(&mut self, prior: &PosePrior) -> io::Result<()> {
        let tags = match self.is_g2o {
            true => ["EDGE_PRIOR_SE2", "EDGE_SE3_PRIOR"],
            false => ["VERTEX_SE2:PRIOR", "VERTEX_SE3:QUAT:PRIOR"],
        };
        self.start(tags, &[prior.pose.into()])?;
        if self.is_g2o && !self.is_planar {
            self.name_offsets(&[prior.lever])?;
            self.pose(prior.measured)?;
        } else {
            self.notes.add(OFFSET_LOST, usize::from(prior.lever != [0.0; 3]));
            self.pose(prior.measured * translation(prior.lever).inverse())?;
        }
        self.pose_matrix(prior.noise)
    }

    fn point_prior(&mut self, prior: &PointPrior, values: &Values) -> io::Result<()> {
        let tags = match prior.site {
            Site::Pose(pose, lever) if lever != [0.0; 3] => {
                // Where the offset must be folded in, the estimate's rotation is the best one to do it with.
                let mut measured = values.poses[pose.index()];
                measured.0.translation.vector = prior.position.into();
                let noise = PoseNoise::from_weights(prior.noise.weight(), 0.0);
                return self.pose_prior(&PosePrior { pose, measured, lever, noise });
            }
            _ if !self.is_g2o => ["VERTEX_XY:PRIOR", "VERTEX_XYZ:PRIOR"],
            Site::Pose(..) => ["EDGE_PRIOR_SE2_XY", "EDGE_SE3_PRIORXYZ"],
            Site::Landmark(_) => ["EDGE_PRIOR_XY", "EDGE_POINTXYZ_PRIOR"],
        };
        self.start(tags, &[prior.site])?;
        self.point(prior.position)?;
        self.point_matrix(prior.noise.weight())
    }

    /// The planar or the spatial tag, pyfg's stamp (that of the latest pose), and the names.
    fn start(&mut self, [planar, spatial]: [&str; 2], sites: &[Site]) -> io::Result<()> {
        write!(self.out, "{}{}", self.prefix, if self.is_planar { planar } else { spatial })?;
        if !self.is_g2o && !sites.is_empty() {
            let stamps = sites.iter().filter_map(|site| {
                let Site::Pose(key, _) = site else { return None };
                Some(self.map.graph.poses[key.index()].stamp.unwrap_or(Seconds::counting(key.index()).0))
            });
            write!(self.out, " {}", Seconds(stamps.max().unwrap_or_default()))?;
        }
        sites.iter().try_for_each(|site| write!(self.out, " {}", self.names.site(*site)))
    }

    fn point(&mut self, point: Point) -> io::Result<()> {
        write!(self.out, "{}", Numbers(&point[..self.map.graph.dimension().axes()]))
    }

    fn pose(&mut self, pose: Pose) -> io::Result<()> {
        let [x, y, _] = pose.position();
        match self.is_planar {
            true => write!(self.out, "{}", Numbers([x, y, pose.yaw()])),
            false => write!(self.out, "{}", spatial(pose)),
        }
    }

    fn point_matrix(&mut self, weight: f64) -> io::Result<()> {
        self.matrix(&[weight; 3][..self.map.graph.dimension().axes()])
    }

    fn pose_matrix(&mut self, noise: PoseNoise) -> io::Result<()> {
        let (tau, kappa) = (noise.translation_weight(), noise.rotation_weight());
        match self.is_planar {
            true => self.matrix(&[tau, tau, kappa]),
            false => self.matrix(&[tau, tau, tau, 2.0 * kappa, 2.0 * kappa, 2.0 * kappa]),
        }
    }

    /// The upper triangle of the matrix with this information on its diagonal, and the end of the line.
    fn matrix(&mut self, information: &[f64]) -> io::Result<()> {
        let loss = "translations or rotations with no weight were given the variance 1e30";
        self.notes.add(loss, usize::from(!self.is_g2o && information.contains(&0.0)));
        for (axis, &precision) in information.iter().enumerate() {
            let variance = if precision == 0.0 { NO_INFORMATION } else { 1.0 / precision };
            let zeros = &" 0 0 0 0 0"[..2 * (information.len() - 1 - axis)];
            write!(self.out, "{}{zeros}", Numbers([if self.is_g2o { precision } else { variance }]))?;
        }
        writeln!(self.out)
    }
}
