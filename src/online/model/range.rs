//! The range model: a sensor reads `scale * slant + offset`, where `slant^2 = level^2 + rise^2`.
//!
//! A planar map has only the level part of a distance. In a spatial one the rise counts as zero.

/// A length in metres, with its variance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Length {
    pub metres: f64,
    pub variance: f64,
}

impl Length {
    /// The true slant, of one that a sensor with these errors has read.
    pub fn calibrated(self, scale: f64, offset: f64) -> Self {
        Self { metres: ((self.metres - offset) / scale).max(0.0), variance: self.variance / scale.powi(2) }
    }

    /// The level part of a slant whose ends differ in height by `rise`.
    pub fn levelled(self, rise: f64) -> Self {
        let metres = (self.metres * self.metres - rise * rise).max(0.0).sqrt();
        Self { metres, variance: self.variance * stretch(metres, rise, self.variance) }
    }

    /// Undoes [`Length::levelled`]. Right under a beacon, the variance is only roughly what it was.
    pub fn slanted(self, rise: f64) -> Self {
        let variance = self.variance / stretch(self.metres, rise, self.variance);
        Self { metres: self.metres.hypot(rise), variance }
    }
}

/// The variance of the level part over that of the slant. Right under a beacon the slope of the square root has no
/// bound, but the error has.
fn stretch(level: f64, rise: f64, variance: f64) -> f64 {
    if rise <= 0.0 {
        return 1.0;
    }
    ((level * level + rise * rise) / (level * level).max(rise * variance.sqrt())).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::Length;

    #[test]
    fn a_reading_comes_out_as_the_level_distance_and_back() {
        let slant = Length { metres: 10.5, variance: 0.04 }.calibrated(2.0, 0.5);
        assert_eq!(slant, Length { metres: 5.0, variance: 0.01 });
        let level = slant.levelled(3.0);
        assert!(level.metres == 4.0 && (level.variance - 0.01 * 25.0 / 16.0).abs() < 1e-15);
        assert!(level.slanted(3.0).metres == 5.0 && (level.slanted(3.0).variance - 0.01).abs() < 1e-15);
    }

    #[test]
    fn right_under_a_beacon_the_variance_stays_bounded() {
        let level = Length { metres: 2.9, variance: 0.01 }.levelled(3.0);
        assert!(level.metres == 0.0 && (level.variance - 0.3).abs() < 1e-12);
    }
}
