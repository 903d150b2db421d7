//! What can be changed while a mapper runs.

use super::{ParameterError, ParameterValue, Parameters};

/// None of them bears on what is in the graph already.
const SETTABLE: [&str; 6] = [
    "publish_tf",
    "max_correction_speed",
    "max_correction_turn_rate",
    "use_gnss",
    "use_gravity",
    "use_imu_yaw",
];

impl Parameters {
    /// The same with other values, as [`Mapper::set_parameters`](crate::online::Mapper::set_parameters) would have it.
    ///
    /// # Errors
    /// As [`Parameters::from_pairs`], or a parameter cannot change while running.
    pub fn changed(
        &self,
        pairs: impl IntoIterator<Item = (String, ParameterValue)>,
    ) -> Result<Self, ParameterError> {
        let mut changed = self.clone();
        for (name, value) in pairs {
            let before = changed.clone();
            changed.set(&name, &value)?;
            if changed != before && !SETTABLE.contains(&name.as_str()) {
                return Err(ParameterError::Fixed(name));
            }
        }
        Ok(changed)
    }

    /// The same with another `map_file` and `localize_only`, for [`Mapper::load`](crate::online::Mapper::load).
    ///
    /// # Errors
    /// There is no map to localise in.
    pub fn with_map(&self, map_file: &str, localize_only: bool) -> Result<Self, ParameterError> {
        let changed = Self { map_file: map_file.to_owned(), localize_only, ..self.clone() };
        changed.check_choices().map(|()| changed)
    }
}
