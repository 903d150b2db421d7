//! A checkpoint is a list of named, versioned sections. Each is CBOR, and so carries the names of its fields.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::plain;

/// What one section holds.
pub trait Section: Serialize + DeserializeOwned {
    const NAME: &str;
    const VERSION: u32;
}

/// Gives types their names and versions as sections.
macro_rules! sections {
    ($($type:ty => $name:literal, $version:literal;)*) => {
        $(impl super::Section for $type {
            const NAME: &str = $name;
            const VERSION: u32 = $version;
        })*
    };
}
pub(super) use sections;

plain! {
    /// The name, the version and the bytes of each.
    #[derive(Default)]
    pub struct Sections(pub Vec<(String, u32, Vec<u8>)>);
}

impl Sections {
    pub fn put<S: Section>(&mut self, section: &S) {
        let mut bytes = Vec::new();
        ciborium::into_writer(section, &mut bytes).expect("plain data can be written to memory");
        self.0.push((S::NAME.to_owned(), S::VERSION, bytes));
    }

    /// A checkpoint has no section of what was added after its release.
    pub fn has<S: Section>(&self) -> bool {
        self.0.iter().any(|(name, ..)| name == S::NAME)
    }

    /// A section, or a sentence that says why it cannot be had.
    pub fn get<S: Section>(&self) -> Result<S, String> {
        let (name, wanted) = (S::NAME, S::VERSION);
        match self.0.iter().find(|(known, ..)| known == name) {
            None => Err(format!("it has no section `{name}`")),
            Some((_, version, _)) if *version != wanted => Err(format!(
                "its section `{name}` has version {version}, and this release reads version {wanted}"
            )),
            Some((.., bytes)) => ciborium::from_reader(&bytes[..])
                .map_err(|error| format!("its section `{name}` does not decode: {error}")),
        }
    }
}
