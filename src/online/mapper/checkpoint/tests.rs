//! The checkpoints of journals 2 and 3 come through whole: restored and stored again, they still have every field.
//!
//! Journal 2 has no names, so `state.cbor.zst` beside it is the state of release 7d53cf0 when it wrote that checkpoint.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use ciborium::Value as Cbor;
use serde_json::{Value, json};

use super::Builder;
use crate::online::parameters::Parameters;
use crate::online::store::{DiskTable, Journal, format};

/// A map whose keys are no names becomes a list of pairs.
fn as_json(value: Cbor) -> Value {
    match value {
        Cbor::Map(pairs) if pairs.first().is_some_and(|(key, _)| key.is_text()) => {
            pairs.into_iter().map(|(key, value)| (key.into_text().unwrap(), as_json(value))).collect()
        }
        Cbor::Map(pairs) => {
            pairs.into_iter().map(|(key, value)| json!([as_json(key), as_json(value)])).collect()
        }
        Cbor::Array(items) => items.into_iter().map(as_json).collect(),
        leaf => serde_json::to_value(leaf).unwrap(),
    }
}

fn decoded(bytes: &[u8]) -> Value {
    as_json(ciborium::from_reader(bytes).unwrap())
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap().iter()
}

/// A field by the name that the release had for it.
fn field(ours: &Value, name: &str) -> Option<Value> {
    ours.get(name).cloned().or_else(|| match name {
        "offsets" => Some(each(ours.get("ends")?).map(|end| end["keyframe_from_base"].clone()).collect()),
        "seat" => ours.get("attachment").cloned(),
        "ride" => ours.get("suspension").cloned(),
        _ => None,
    })
}

/// Asserts that `ours` has every field of `released`, bit for bit, and counts them.
fn compare(released: &Value, ours: &Value, path: &str) -> usize {
    match (released, ours) {
        (Value::Object(fields), _) => {
            let ours = |name| field(ours, name).unwrap_or_else(|| panic!("{path}.{name} is lost"));
            fields.iter().map(|(name, value)| compare(value, &ours(name), &format!("{path}.{name}"))).sum()
        }
        (Value::Array(items), Value::Array(ours)) => {
            assert_eq!(items.len(), ours.len(), "{path}");
            items
                .iter()
                .zip(ours)
                .zip(0..)
                .map(|((item, ours), at)| compare(item, ours, &format!("{path}[{at}]")))
                .sum()
        }
        _ => {
            assert_eq!(released, ours, "{path}");
            1
        }
    }
}

/// The sections of today, in the layout of the release.
struct Layout<'a> {
    sections: Value,
    antennas: &'a Value,
}

impl Layout<'_> {
    fn sensor(&self, id: &Value) -> &Value {
        &self.sections["provenance"]["sensors"][id.as_u64().unwrap() as usize]
    }

    fn origin(&self, provenance: &Value) -> Value {
        let mut origin = provenance.clone();
        if provenance.is_null() {
            return json!({"stamp": 0, "from_stamp": 0, "kind": "Settled", "offsets": ([[0.0; 6]; 2]), "rise": null});
        }
        let is_odometry = self.sensor(&provenance["sensor"])["kind"] == "odometry";
        origin["kind"] = json!(if is_odometry { "Odometry" } else { "Observation" });
        origin
    }

    fn robot(&self, at: usize) -> Value {
        let (named, wheels) =
            (&self.sections["tracks"]["robots"][at], &self.sections["odometry"]["robots"][at]);
        assert_eq!(named[0], wheels[0]);
        let mut track = named[1].clone();
        track["legs"] = json!({"count": track["legs"]});
        ["jumps", "odometer", "tracking"].into_iter().for_each(|name| track[name] = wheels[1][name].clone());
        json!([named[0], track, wheels[1]["floor"]])
    }

    /// A list of pairs whose keys are pairings, in the order of the release.
    fn paired(&self, pairs: impl Iterator<Item = Value>) -> Value {
        let with_antenna = |mut pair: Value| {
            let sensor = self.sensor(&pair[0]["sensor"]);
            let antenna = each(self.antennas).position(|frame| *frame == sensor["frame"]);
            pair[0]["antenna"] = json!(antenna.filter(|_| sensor["kind"] == "ranges"));
            pair
        };
        let mut pairs: Vec<_> = pairs.map(with_antenna).collect();
        pairs.sort_by_key(|pair| {
            let (target, number) = (&pair[0]["target"], Value::as_u64);
            [&pair[0]["keyframe"], &target["Robot"], &target["Landmark"], &pair[0]["antenna"]].map(number)
        });
        pairs.into()
    }

    fn observations(&self) -> Value {
        let [sightings, ranges] = ["sightings", "ranges"].map(|name| &self.sections[name]["averages"]);
        let recent = each(&self.sections["sightings"]["recent"]).cloned().map(|mut pair| {
            for one in pair[1]["sightings"].as_array_mut().unwrap() {
                one["sighting"]["base_from_sensor"] = one["base_from_sensor"].clone();
                *one = json!([one["stamp"], one["sighting"], one["merged"]]);
            }
            pair
        });
        json!({
            "slots": self.paired(each(&sightings["slots"]).chain(each(&ranges["slots"])).cloned()),
            "recent": self.paired(recent),
            "antennas": self.antennas,
            "closures": self.sections["loop_closures"]["counts"],
            "disagreement": [sightings["disagreement"], ranges["disagreement"]],
            "merged": sightings["merged"].as_u64().unwrap() + ranges["merged"].as_u64().unwrap(),
        })
    }

    /// The release also kept, with each average of fixes, the count of the largest one on its keyframe.
    fn receivers(&self) -> Value {
        let mut receivers = self.sections["gnss"]["receivers"].clone();
        for pair in receivers.as_array_mut().unwrap() {
            let all = pair[1]["recent"].clone();
            let average = |one: &Value| {
                let beside = each(&all).filter(|other| other["keyframe"] == one["keyframe"]);
                let majority = beside.map(|other| other["slot"]["clusters"][0]["count"].as_u64()).max();
                let mut average = one["slot"]["clusters"][0].clone();
                average["keyframe"] = one["keyframe"].clone();
                average["factor"] = one["slot"]["factors"][0][0].clone();
                average["majority"] = json!(majority);
                average
            };
            pair[1]["recent"] = each(&all).map(average).collect();
        }
        receivers
    }

    fn state(&self) -> Value {
        let sections = &self.sections;
        let number = |name: &Value| json!(["a", "b"].iter().position(|robot| name == robot).unwrap());
        let numbered =
            |pairs: &Value| each(pairs).map(|pair| json!([number(&pair[0]), pair[1]])).collect::<Value>();
        let mut folds = sections["folds"].clone();
        folds["calibration"] = sections["calibration"]["values"].clone();
        json!({
            "graph": sections["graph"],
            "origins": each(&sections["provenance"]["factors"]).map(|one| self.origin(one)).collect::<Value>(),
            "stamp": sections["tracks"]["stamp"],
            "folds": folds,
            "robots": [self.robot(0), self.robot(1)],
            "observations": self.observations(),
            "gnss": {"receivers": numbered(&self.receivers())},
            "gravity": {
                "newest": numbered(&sections["imu"]["newest"]),
                "with_yaw": each(&sections["imu"]["with_yaw"]).map(number).collect::<Value>(),
            },
        })
    }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lifelong").join(name)
}

fn by_name(sections: format::Sections) -> Value {
    sections.0.into_iter().map(|(name, _, bytes)| (name, decoded(&bytes))).collect()
}

/// Copies a fixture into `folder`. It gives the sections of its checkpoint, and those of the state that they restore.
fn reopened(name: &str, folder: &Path) -> [Value; 2] {
    for file in ["journal", "history/keyframes", "history/odometry.a", "history/odometry.b"] {
        fs::copy(fixture(name).join(file), folder.join(file.trim_start_matches("history/"))).unwrap();
    }
    let parameters = Parameters::from_yaml("/**: {ros__parameters: {dimension: 3, robots: [a, b]}}").unwrap();
    let (mut builder, mut stored) = (Builder::new(&parameters, 0), None);
    let restore = |_: &Path, record| {
        if let format::Record::Checkpoint(sections) = record {
            builder.restore(&parameters, stored.insert(sections), folder).unwrap();
        }
        Ok(())
    };
    Journal::open(folder, restore).unwrap();
    let kinds = builder.map.sources.sensors.iter().map(|sensor| sensor.kind);
    assert_eq!(BTreeSet::from_iter(kinds).len(), 6, "it has every sensor");
    [stored, builder.sections(&parameters)].map(|sections| by_name(sections.unwrap()))
}

#[test]
fn every_field_of_a_checkpoint_of_journal_3_is_kept() {
    let [stored, ours] = reopened("format-3", tempfile::tempdir().unwrap().path());
    assert!(compare(&stored, &ours, "") > 40_000);
}

#[test]
fn every_field_of_a_checkpoint_of_journal_2_and_of_its_history_is_kept() {
    const NAME: &str = "format-2-every-sensor";
    let released =
        decoded(&zstd::decode_all(&fs::read(fixture(NAME).join("state.cbor.zst")).unwrap()[..]).unwrap());
    let folder = tempfile::tempdir().unwrap();
    let copy = |name: &str| folder.path().join(name);
    let [_, sections] = reopened(NAME, folder.path());
    let mut ours = Layout { sections, antennas: &released["observations"]["antennas"] }.state();
    let keyframes = DiskTable::<format::FoldedKeyframe>::at(copy("keyframes"));
    let row = |pair: &Value| json!([pair[0], keyframes.get(pair[0].as_u64().unwrap()).unwrap()]);
    ours["keyframes"] = each(&released["keyframes"]).map(row).collect();
    let legs = |(robot, rows): (&str, &Value)| {
        let table = DiskTable::<format::Leg>::at(copy(&format!("odometry.{robot}")));
        (0..).zip(each(rows)).map(|(at, _)| json!(table.get(at).unwrap())).collect::<Value>()
    };
    ours["legs"] = ["a", "b"].into_iter().zip(each(&released["legs"])).map(legs).collect();
    assert!(compare(&released, &ours, "") > 50_000);
}
