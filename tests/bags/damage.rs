//! Recordings that were cut off or corrupted. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make these a fuzzer.

use std::sync::LazyLock;

use cfgo::io::bag::{Bag, Replay};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::recordings::*;
use crate::support::parameters;

static WHOLE: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| every_layout(&MINUTE));
static SHORT: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| every_layout(&MINUTE[..80]));

fn seeded() -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..Default::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(0);
    }
    config
}

/// Overwrites a few bytes, often with an extreme length, and often near an end, where the structure is.
fn edits() -> impl Strategy<Value = Vec<(Index, u8, Vec<u8>)>> {
    let extreme =
        prop::sample::select(vec![0u64, 1, 0x7fff_ffff, 0xffff_ffff, 1 << 40, u64::MAX - 8, u64::MAX]);
    let bytes = prop_oneof![
        prop::collection::vec(any::<u8>(), 1..4),
        extreme.prop_map(|length| length.to_le_bytes().to_vec()),
        any::<f64>().prop_map(|number| number.to_le_bytes().to_vec()),
    ];
    prop::collection::vec((any::<Index>(), 0..4u8, bytes), 1..6)
}

fn edit(bytes: &mut [u8], edits: &[(Index, u8, Vec<u8>)]) {
    for (place, region, new) in edits {
        let near = place.index(bytes.len().min(300));
        let start = match region {
            0 => near,
            1 => bytes.len() - 1 - near,
            _ => place.index(bytes.len()),
        };
        bytes[start..].iter_mut().zip(new).for_each(|(old, new)| *old = *new);
    }
}

/// An error is a fine answer. A panic, a hang or a map that is not finite is not.
fn replay_survives(bytes: &[u8]) -> Result<(), TestCaseError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let parameters = parameters("backend.yaml", &["solve_period:=1000"]);
    match Bag::open(file.path()).and_then(|mut bag| Replay::new(&mut bag, parameters, &[])?.run(|_| {})) {
        Ok(outcome) => prop_assert!(outcome.map.solution.certificate().objective().is_finite()),
        Err(error) => prop_assert!(error.to_string().contains(file.path().to_str().unwrap()), "{error}"),
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_cut_recording_gives_its_start_and_says_so(layout: Index, cut in 0.0..0.999) {
        let whole = layout.get(&WHOLE);
        match read_bytes(&whole[..(whole.len() as f64 * cut) as usize]) {
            Ok((messages, warnings)) => {
                prop_assert!(MINUTE.starts_with(&messages) && warnings.contains("cut off"), "{warnings}");
                prop_assert!(messages.len() as f64 >= (cut - 0.15) * MINUTE.len() as f64, "{}", messages.len());
            }
            Err(error) => prop_assert!(cut < 0.15, "{error}"),
        }
    }

    #[test]
    fn a_corrupt_file_is_survived(layout: Index, edits in edits()) {
        let mut bytes = layout.get(&SHORT).clone();
        edit(&mut bytes, &edits);
        replay_survives(&bytes)?;
    }

    #[test]
    fn a_corrupt_message_is_survived(victims: [Index; 3], edits in edits(), cut: Option<Index>) {
        let mut messages = MINUTE[..80].to_vec();
        for victim in victims {
            edit(&mut victim.get_mut(&mut messages).data, &edits);
        }
        let data = &mut victims[0].get_mut(&mut messages).data;
        data.truncate(cut.map_or(data.len(), |cut| cut.index(data.len())));
        let file = tempfile::NamedTempFile::new().unwrap();
        write_mcap(file.path(), mcap_layouts().swap_remove(0), &messages);
        replay_survives(&std::fs::read(file).unwrap())?;
    }
}

#[test]
fn a_chunk_with_a_wrong_checksum_is_skipped_and_counted() {
    for layout in 1..=3 {
        let mut bytes = WHOLE[layout].clone();
        bytes[3000] ^= 0x10;
        let (messages, warnings) = read_bytes(&bytes).unwrap();
        assert!(warnings.ends_with("skipped 1 damaged chunk(s)"), "{warnings}");
        assert!(MINUTE.ends_with(&messages) && (50..100).contains(&(MINUTE.len() - messages.len())));
    }
}

#[test]
fn a_database_with_a_lost_page_gives_each_other_message_once() {
    let mut bytes = WHOLE[0].clone();
    bytes[100 * 4096..][..4096].fill(0);
    let (messages, warnings) = read_bytes(&bytes).unwrap();
    let mut original = MINUTE.iter();
    assert!(messages.iter().all(|message| original.any(|own| own == message)));
    assert!(warnings.contains("damaged") && messages.len() > MINUTE.len() - 20, "{warnings}");
}

#[test]
fn messages_that_span_pages_come_back_from_a_cut_database() {
    let long =
        |(index, message): (usize, &Stored)| Stored { data: message.data.repeat(index), ..message.clone() };
    let messages: Vec<_> = MINUTE[..60].iter().enumerate().map(long).collect();
    let whole = &every_layout(&messages)[0];
    let (found, _) = read_bytes(&whole[..whole.len() * 3 / 4]).unwrap();
    assert!(found.len() > 45 && messages.starts_with(&found), "{}", found.len());
}
