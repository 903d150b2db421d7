//! The parameters whose values need more of a check than a type and a range.

use super::value::Setting;
use super::{
    CALIBRATED, DATUM, MAX_BEACON_HEIGHT, ParameterError, ParameterValue, Parameters, SURVEYED, topics,
};
use crate::online::model::{Datum, MAX_COORDINATE, MAX_NAME_BYTES};

impl Parameters {
    pub(super) fn set_surveyed(
        &mut self,
        name: &str,
        id: &str,
        value: &ParameterValue,
    ) -> Result<(), ParameterError> {
        let position = Vec::<f64>::from_value(value)
            .filter(|position| matches!(position.len(), 2 | 3))
            .filter(|position| position.iter().all(|coordinate| coordinate.abs() <= MAX_COORDINATE))
            .ok_or_else(|| ParameterError::invalid(name, "[x, y] or [x, y, z] in metres", value.clone()))?;
        self.surveyed_landmarks.insert(id.to_owned(), position);
        Ok(())
    }

    pub(super) fn set_beacon_height(
        &mut self,
        name: &str,
        id: &str,
        value: &ParameterValue,
    ) -> Result<(), ParameterError> {
        let height =
            f64::from_value(value).filter(|height| (0.0..=MAX_BEACON_HEIGHT).contains(height)).ok_or_else(
                || ParameterError::invalid(name, format!("from 0 to {MAX_BEACON_HEIGHT}"), value.clone()),
            )?;
        self.beacon_heights.insert(id.to_owned(), height);
        Ok(())
    }

    pub(super) fn set_datum(&mut self, value: &ParameterValue) -> Result<(), ParameterError> {
        let numbers = Vec::<f64>::from_value(value);
        self.datum = numbers.as_ref().and_then(|numbers| Datum::new(numbers.as_slice().try_into().ok()?));
        if self.datum.is_some() || numbers.is_some_and(|numbers| numbers.is_empty()) {
            return Ok(());
        }
        let expected = "[latitude, longitude, height] in degrees and metres";
        Err(ParameterError::invalid(DATUM, expected, value.clone()))
    }

    pub(super) fn check_choices(&self) -> Result<(), ParameterError> {
        if !["", "full", "isotropic"].contains(&self.noise_model.as_str()) {
            let model = self.noise_model.to_value();
            return Err(ParameterError::invalid("noise_model", "`full` or `isotropic`", model));
        }
        if self.calibrate.iter().any(|name| !name.is_empty() && !CALIBRATED.contains(&name.as_str())) {
            let expected = format!("a list of some of {}", CALIBRATED.join(", "));
            return Err(ParameterError::invalid("calibrate", expected, self.calibrate.to_value()));
        }
        let robots = self.robots.len();
        self.odometry_distance_scale.check("odometry_distance_scale", 0.1..=10.0, robots)?;
        self.odometry_turn_scale.check("odometry_turn_scale", 0.1..=10.0, robots)?;
        self.odometry_veer.check("odometry_veer", -1.0..=1.0, robots)?;
        if self.localize_only && self.map_file.is_empty() {
            let expected = "false while no `map_file` is given";
            return Err(ParameterError::invalid("localize_only", expected, true.to_value()));
        }
        Ok(())
    }

    pub(super) fn check_names(&self) -> Result<(), ParameterError> {
        let sound = |(index, name): (usize, &String)| {
            topics::is_relative_name(name)
                && name.len() <= MAX_NAME_BYTES
                && self.find_robot(name) == Some(index)
        };
        if self.robots != [""] && !self.robots.iter().enumerate().all(sound) {
            let expected = "different names, of letters, digits and underscores, that start with no digit";
            return Err(ParameterError::invalid("robots", expected, self.robots.to_value()));
        }
        let frames = [
            ("map_frame", &self.map_frame),
            ("odom_frame", &self.odom_frame),
            ("base_frame", &self.base_frame),
        ];
        if let Some((name, frame)) =
            frames.iter().find(|(_, frame)| frame.is_empty() || frame.starts_with('/'))
        {
            return Err(ParameterError::invalid(
                name,
                "a frame's name, with no slash in front",
                frame.to_value(),
            ));
        }
        let optional =
            [("robot_frame", &self.robot_frame), ("landmark_frame_prefix", &self.landmark_frame_prefix)];
        if let Some((name, frame)) = optional.iter().find(|(_, frame)| frame.starts_with('/')) {
            return Err(ParameterError::invalid(name, "without a slash in front", frame.to_value()));
        }
        let (own, detected) = (&self.landmark_frame_prefix, self.fiducial_prefix.trim_start_matches('/'));
        let is_taken = (!detected.is_empty() && (own.starts_with(detected) || detected.starts_with(own)))
            || self.fiducial_frames.iter().any(|frame| frame.trim_start_matches('/').starts_with(own));
        if !own.is_empty() && is_taken {
            let expected = "unlike the names of the detector's frames";
            return Err(ParameterError::invalid("landmark_frame_prefix", expected, own.to_value()));
        }
        if self.odom_frame == self.base_frame {
            let expected = "another frame than `odom_frame`";
            return Err(ParameterError::invalid("base_frame", expected, self.base_frame.to_value()));
        }
        let flat =
            self.surveyed_landmarks.iter().find(|(_, position)| position.len() < self.dimension().axes());
        flat.map_or(Ok(()), |(id, position)| {
            let name = format!("{SURVEYED}.{id}");
            Err(ParameterError::invalid(&name, "[x, y, z] while `dimension` is 3", position.to_value()))
        })
    }
}
