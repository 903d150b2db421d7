//! A robot's state and radius in words, for RViz and the diagnostics.

use crate::online::Localization;

/// Such as `tracking, within 4 cm`.
pub(super) fn trust(place: &Localization) -> String {
    match place.radius {
        radius if radius.is_finite() => format!("{}, within {}", place.state.name(), length(radius)),
        _ => place.state.name().to_owned(),
    }
}

/// Rounded up, so that it promises no more than the radius does.
pub(super) fn length(metres: f64) -> String {
    match metres {
        ..=0.99 => format!("{} cm", (100.0 * metres).ceil().max(1.0)),
        ..=9.9 => format!("{:.1} m", (10.0 * metres).ceil() / 10.0),
        ..=999.0 => format!("{} m", metres.ceil()),
        _ => format!("{} km", (metres / 100.0).ceil() / 10.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_is_rounded_up_in_a_unit_that_suits_it() {
        let lengths = [0.0, 0.031, 0.995, 2.01, 9.95, 143.2, 999.5, 3035.0].map(length);
        assert_eq!(lengths, ["1 cm", "4 cm", "1.0 m", "2.1 m", "10 m", "144 m", "1 km", "3.1 km"]);
    }
}
