//! The place on Earth of a map's origin, and the way between the two.

use map_3d::Ellipsoid::WGS84;

use crate::graph::Point;

/// The greatest height above or below the ellipsoid, in metres.
const MAX_HEIGHT: f64 = 1e5;

/// The origin of a map whose axes are east, north and up. The map is the plane that touches WGS 84 there.
///
/// A place on Earth is `[latitude, longitude, height]`, in degrees and in metres above the ellipsoid.
///
/// ```
/// let datum = cfgo::online::Datum::new([49.0, 8.4, 110.0]).unwrap();
/// let [east, north, _] = datum.to_map([49.001, 8.4, 110.0]);
/// assert!(east.abs() < 1e-6 && (north - 111.21).abs() < 0.01);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Datum([f64; 3]);

impl Datum {
    /// `None` unless `place` is on Earth.
    pub fn new(place: [f64; 3]) -> Option<Self> {
        let [latitude, longitude, height] = place;
        (latitude.abs() <= 90.0 && longitude.abs() <= 360.0 && height.abs() <= MAX_HEIGHT)
            .then_some(Self(place))
    }

    /// Where the origin is.
    pub fn place(self) -> [f64; 3] {
        self.0
    }

    /// The point of the map at a place.
    pub fn to_map(self, place: [f64; 3]) -> Point {
        let ([latitude, longitude, height], origin) = (radians(place), radians(self.0));
        map_3d::geodetic2enu(latitude, longitude, height, origin[0], origin[1], origin[2], WGS84).into()
    }

    /// The place of a point of the map.
    pub fn to_earth(self, [east, north, up]: Point) -> [f64; 3] {
        let origin = radians(self.0);
        let (latitude, longitude, height) =
            map_3d::enu2geodetic(east, north, up, origin[0], origin[1], origin[2], WGS84);
        [latitude.to_degrees(), longitude.to_degrees(), height]
    }

    /// The place at this height that is straight above or below a point of the map. Away from the origin, the
    /// map's vertical is not the Earth's.
    pub(crate) fn to_earth_at(self, [east, north, _]: Point, height: f64) -> [f64; 3] {
        let up = (0..3).fold(0.0, |up, _| up + height - self.to_earth([east, north, up])[2]);
        self.to_earth([east, north, up])
    }
}

fn radians([latitude, longitude, height]: [f64; 3]) -> [f64; 3] {
    [latitude.to_radians(), longitude.to_radians(), height]
}
