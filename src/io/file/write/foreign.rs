//! Writes g2o and pyfg. Their records differ in tags, stamps and the sense of the matrix, but not in kind.

use std::io::{self, Write};

use indexmap::IndexSet;

use super::names::Names;
use super::records::{self, OTHER_WEIGHTS, Record};
use super::{Format, Notes, Numbers, Seconds, spatial, upper_triangle};
use crate::graph::{
    Between, Dimension, Measurement, Point, PointPrior, Pose, PoseNoise, PosePrior, Range, Rows, Sighting,
    Site, Values,
};
use crate::io::file::matrix::{NoiseMatrix, Sense, pose_size};
use crate::io::file::{Map, RotationError};

const CUSTOM_LOST: &str = "custom factors were left out: only .cfgo holds them";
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
    let (records, is_isotropic) = records::of(map, is_g2o, notes);
    let levers = IndexSet::new();
    let mut writer =
        Writer { out, map, names: &names, notes, is_g2o, is_planar, is_isotropic, prefix: "", levers };
    writer.offsets(&records)?;
    writer.vertices(values)?;
    for Record { measurement, matrix, is_rejected } in &records {
        writer.prefix = if *is_rejected { "# rejected: " } else { "" };
        writer.notes.add("rejected measurements were written as comments", usize::from(*is_rejected));
        let Some(matrix) = matrix else {
            writer.notes.add(CUSTOM_LOST, 1);
            continue;
        };
        match &**measurement {
            Measurement::Between(edge) => writer.between(edge, matrix),
            Measurement::Sighting(sighting) => writer.sighting(sighting, matrix),
            Measurement::Range(range) => writer.range(range, matrix),
            Measurement::PosePrior(prior) => writer.pose_prior(prior, matrix),
            Measurement::PointPrior(prior) => writer.point_prior(prior, matrix, values),
            Measurement::Custom(rows) => writer.displacement(rows, matrix),
        }?;
    }
    let oriented = map.graph.landmarks.values().filter(|info| info.orientation.is_some()).count();
    writer.notes.add("orientations of landmarks were left out: .cfgo holds them", oriented);
    if map.graph.datum().is_some() {
        writer.notes.add("the datum was left out: .cfgo and .json hold it", 1);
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
    is_isotropic: bool,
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
    fn offsets(&mut self, records: &[Record]) -> io::Result<()> {
        for record in records.iter().filter(|_| self.is_g2o) {
            let (lever, always_named) = match &*record.measurement {
                Measurement::Between(edge) => (edge.lever, false),
                Measurement::Sighting(seen) => (lever(seen.target), matches!(seen.target, Site::Landmark(_))),
                Measurement::PosePrior(prior) if !self.is_planar => (prior.lever, true),
                Measurement::PointPrior(prior) if !self.is_planar => {
                    (lever(prior.site), matches!(prior.site, Site::Pose(..)))
                }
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

    fn between(&mut self, edge: &Between, matrix: &NoiseMatrix) -> io::Result<()> {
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
        self.matrix(matrix)
    }

    fn sighting(&mut self, seen: &Sighting, matrix: &NoiseMatrix) -> io::Result<()> {
        if let Site::Pose(to, lever) = seen.target
            && (self.is_g2o || lever != [0.0; 3])
        {
            let noise = PoseNoise::from_weights(seen.noise.weight(), 0.0);
            let seen_from =
                Between { from: seen.from, to, measured: translation(seen.position), lever, noise };
            return self.between(&seen_from, &self.without_rotation(matrix));
        }
        let spatial_tag = if self.is_g2o { "EDGE_SE3_TRACKXYZ" } else { "EDGE_SE3_XYZ" };
        self.start(["EDGE_SE2_XY", spatial_tag], &[seen.from.into(), seen.target])?;
        if self.is_g2o && !self.is_planar {
            self.name_offsets(&[[0.0; 3]])?;
        }
        self.point(seen.position)?;
        self.matrix(matrix)
    }

    fn range(&mut self, range: &Range, matrix: &NoiseMatrix) -> io::Result<()> {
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
        self.matrix(matrix)
    }

    fn pose_prior(&mut self, prior: &PosePrior, matrix: &NoiseMatrix) -> io::Result<()> {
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
        self.matrix(matrix)
    }

    fn point_prior(&mut self, prior: &PointPrior, matrix: &NoiseMatrix, values: &Values) -> io::Result<()> {
        let tags = match prior.site {
            Site::Pose(pose, lever) if lever != [0.0; 3] => {
                // Where the offset must be folded in, the estimate's rotation is the best one to do it with.
                let mut measured = values.poses[pose.index()];
                measured.0.translation.vector = prior.position.into();
                let noise = PoseNoise::from_weights(prior.noise.weight(), 0.0);
                let matrix = self.without_rotation(&matrix.clone().turned(measured.inverse(), 3));
                return self.pose_prior(&PosePrior { pose, measured, lever, noise }, &matrix);
            }
            _ if !self.is_g2o => ["VERTEX_XY:PRIOR", "VERTEX_XYZ:PRIOR"],
            Site::Pose(..) => ["EDGE_PRIOR_SE2_XY", "EDGE_SE3_XYZ_PRIOR"],
            Site::Landmark(_) => ["EDGE_PRIOR_XY", "EDGE_POINTXYZ_PRIOR"],
        };
        self.start(tags, &[prior.site])?;
        if self.is_g2o && !self.is_planar && matches!(prior.site, Site::Pose(..)) {
            self.name_offsets(&[[0.0; 3]])?;
        }
        self.point(prior.position)?;
        self.matrix(matrix)
    }

    fn displacement(&mut self, rows: &Rows, matrix: &NoiseMatrix) -> io::Result<()> {
        let Some((ends, vector)) = records::as_displacement(rows).filter(|_| self.is_g2o) else {
            self.notes.add(CUSTOM_LOST, 1);
            return Ok(());
        };
        self.start(["EDGE_POINTXY", "EDGE_POINTXYZ"], &ends.map(Site::from))?;
        self.point(vector)?;
        self.matrix(matrix)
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

    /// The matrix of a pose that says what that of a point does.
    fn without_rotation(&self, point: &NoiseMatrix) -> NoiseMatrix {
        let size = pose_size(self.map.graph.dimension());
        NoiseMatrix::information(point.axes, point.sound_information().0.entries.resize(size, size, 0.0))
    }

    /// The upper triangle, in the sense of the format, and the end of the line.
    fn matrix(&mut self, given: &NoiseMatrix) -> io::Result<()> {
        let is_halved = self.map.rotation_error == RotationError::Quaternion && given.size() == 6;
        let scaled = is_halved.then(|| given.with_rotation_scaled(2.0));
        let given = scaled.as_ref().unwrap_or(given);
        let inverted = (self.is_g2o != (given.sense == Sense::Information)).then(|| given.inverted());
        if let Some((_, is_exact)) = inverted {
            let has_free_axis = given.sense == Sense::Information && given.entries.diagonal().min() == 0.0;
            self.notes.add("axes with no weight were given the variance 1e30", usize::from(has_free_axis));
            let loss = "matrices with no inverse were replaced by near ones, which changes the objective";
            self.notes.add(loss, usize::from(!is_exact));
            self.notes.add(OTHER_WEIGHTS, usize::from(self.is_isotropic && given.has_cross_terms()));
        }
        let entries = &inverted.as_ref().map_or(given, |(matrix, _)| matrix).entries;
        writeln!(self.out, "{}", upper_triangle(entries))
    }
}
